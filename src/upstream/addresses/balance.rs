//! Choosing one of a backend's addresses.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use smallvec::SmallVec;

use super::endpoint::Endpoint;
use super::weights;
use crate::config::model::Balance;
use crate::stable_hash::stable_hash;
use crate::upstream::guard::Millis;

type Candidates<'a> = SmallVec<[&'a Arc<Endpoint>; 16]>;

pub struct Choice<'a> {
    pub balance: Balance,
    pub caller: &'a str,
    /// See `RequesterIds::user`.
    pub user: u64,
    /// The ids of the addresses that have already failed this request.
    pub tried: &'a [u64],
    pub now: Millis,
}

/// Prefers a fit address to an unfit one, then one not yet tried. With none fit it still
/// chooses: a wrong health check must not become an outage. With `has_srv`, priorities and weights count next.
pub fn choose<'a>(
    endpoints: &'a [Arc<Endpoint>],
    has_srv: bool,
    turn: &AtomicUsize,
    choice: &Choice,
) -> Option<&'a Arc<Endpoint>> {
    if let [only] = endpoints {
        return Some(only);
    }
    let mut best = Candidates::new();
    let mut best_rank = (false, false);
    for endpoint in endpoints {
        let rank = (endpoint.is_fit_for(choice.user, choice.now), !choice.tried.contains(&endpoint.id));
        if rank > best_rank {
            best_rank = rank;
            best.clear();
        }
        if rank == best_rank {
            best.push(endpoint);
        }
    }
    // A retry does not advance the rotation, or with two addresses every first attempt would meet the bad one.
    let turn = || if choice.tried.is_empty() { turn.fetch_add(1, Relaxed) } else { fastrand::usize(..) };
    if has_srv {
        // With none fit, the one that works may have any priority.
        if let (true, _) = best_rank {
            keep_first_tier(&mut best);
        }
        if best.windows(2).any(|pair| pair[0].share() != pair[1].share()) {
            return weights::choose(&best, turn, choice);
        }
    }
    let next = || turn().checked_rem(best.len());
    match choice.balance {
        Balance::RoundRobin => best.get(next()?).copied(),
        Balance::LeastRequest => {
            let from_next = best.iter().cycle().skip(next()?).take(best.len());
            from_next.min_by_key(|endpoint| endpoint.in_flight.load(Relaxed)).copied()
        }
        // Rendezvous hashing: when an address leaves, only its own callers move.
        Balance::Sticky => {
            let caller = stable_hash(choice.caller);
            best.iter().max_by_key(|endpoint| affinity(caller, endpoint)).copied()
        }
    }
}

/// `caller` is the hash of the caller's key.
#[inline]
pub fn affinity(caller: u64, endpoint: &Endpoint) -> u64 {
    stable_hash((caller ^ endpoint.fingerprint).to_le_bytes())
}

/// Reads each tier once, since a look-up may change them meanwhile.
fn keep_first_tier(candidates: &mut Candidates) {
    let mut first = u16::MAX;
    for endpoint in std::mem::take(candidates) {
        let tier = endpoint.tier();
        if tier < first {
            first = tier;
            candidates.clear();
        }
        if tier == first {
            candidates.push(endpoint);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::upstream::addresses::BackendUrl;

    fn endpoints(count: u16) -> Vec<Arc<Endpoint>> {
        let backend_url = Arc::new(BackendUrl::with_defaults("http://users.test"));
        (0..count).map(|port| Endpoint::new(backend_url.clone(), ([127, 0, 0, 1], port).into(), None)).collect()
    }

    /// The ports chosen for `requests` different callers.
    fn ports(endpoints: &[Arc<Endpoint>], balance: Balance, tried: &[u64], now: Millis, requests: usize) -> Vec<u16> {
        let turn = AtomicUsize::new(0);
        (0..requests)
            .map(|caller| {
                let choice = Choice { balance, caller: &caller.to_string(), user: 0, tried, now };
                choose(endpoints, false, &turn, &choice).unwrap().address.port()
            })
            .collect()
    }

    #[test]
    fn round_robin_shares_evenly_among_the_fit_until_an_ejection_ends() {
        let all = endpoints(3);
        all[1].eject(1);
        assert_eq!(ports(&all, Balance::RoundRobin, &[], 2, 4), [0, 2, 0, 2]);
        assert_eq!(ports(&all, Balance::RoundRobin, &[], 10_001, 4), [0, 1, 2, 0]);
    }

    #[test]
    fn with_none_fit_all_are_used() {
        let all = endpoints(2);
        all.iter().for_each(|endpoint| endpoint.eject(1));
        assert_eq!(ports(&all, Balance::RoundRobin, &[], 2, 2), [0, 1]);
    }

    #[test]
    fn a_retry_goes_elsewhere_under_every_policy() {
        let all = endpoints(2);
        for balance in [Balance::RoundRobin, Balance::LeastRequest, Balance::Sticky] {
            assert_eq!(ports(&all, balance, &[all[0].id], 1, 8), [1; 8]);
        }
    }

    #[test]
    fn least_request_avoids_the_busy_and_rotates_among_equals() {
        let all = endpoints(3);
        all[2].in_flight.store(1, Relaxed);
        assert_eq!(ports(&all, Balance::LeastRequest, &[], 1, 3), [0, 1, 0]);
    }

    #[test]
    fn sticky_moves_only_the_callers_of_an_address_that_left() {
        let all = endpoints(4);
        let before = ports(&all, Balance::Sticky, &[], 1, 400);
        let after = ports(&all[..3], Balance::Sticky, &[], 1, 400);
        assert!((60..140).contains(&before.iter().filter(|&&port| port == 3).count()));
        assert!(before.iter().zip(&after).all(|(was, is)| was == is || *was == 3));
    }

    #[test]
    fn sticky_chooses_the_same_addresses_in_every_release() {
        assert_eq!(ports(&endpoints(4), Balance::Sticky, &[], 1, 8), [3, 3, 3, 1, 0, 0, 0, 0]);
    }

    #[test]
    fn no_address_gives_no_choice() {
        for balance in [Balance::RoundRobin, Balance::LeastRequest, Balance::Sticky] {
            let choice = Choice { balance, caller: "", user: 0, tried: &[], now: 1 };
            assert!(choose(&[], true, &AtomicUsize::new(0), &choice).is_none());
        }
    }
}
