//! Choosing among addresses that SRV records give different shares.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::balance::{Choice, affinity};
use super::endpoint::Endpoint;
use crate::config::model::Balance;
use crate::stable_hash::stable_hash;

/// 2^64 divided by the golden ratio. Its multiples cover a range evenly from the first few on, so that even a short
/// run of requests is shared as the weights say.
const EVEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;

type Shares<'a> = SmallVec<[(&'a Arc<Endpoint>, f64); 16]>;

pub fn choose<'a>(
    endpoints: &[&'a Arc<Endpoint>],
    turn: impl Fn() -> usize,
    choice: &Choice,
) -> Option<&'a Arc<Endpoint>> {
    // A look-up may change the shares meanwhile, so each is read once.
    let shares = endpoints.iter().map(|&endpoint| (endpoint, f64::from(endpoint.share())));
    match choice.balance {
        Balance::RoundRobin => in_turn(&shares.collect(), turn()),
        Balance::LeastRequest => {
            let (mut least, mut least_load) = (Shares::new(), f64::INFINITY);
            for (endpoint, share) in shares {
                // Or an address of weight 0 would get a request whenever it is idle and the others are not.
                let in_flight = endpoint.in_flight.load(Relaxed) + usize::from(endpoint.has_no_weight());
                let load = in_flight as f64 / share;
                if load < least_load {
                    (least, least_load) = (Shares::new(), load);
                }
                if load == least_load {
                    least.push((endpoint, share));
                }
            }
            in_turn(&least, turn())
        }
        // Weighted rendezvous hashing: a changed weight moves callers only to or from that address.
        Balance::Sticky => {
            let caller = stable_hash(choice.caller);
            let scores = shares.map(|(endpoint, share)| (endpoint, share / -fraction(affinity(caller, endpoint)).ln()));
            scores.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(endpoint, _)| endpoint)
        }
    }
}

fn in_turn<'a>(shares: &Shares<'a>, turn: usize) -> Option<&'a Arc<Endpoint>> {
    let total: f64 = shares.iter().map(|(_, share)| share).sum();
    let mut point = fraction((turn as u64).wrapping_add(1).wrapping_mul(EVEN_STEP)) * total;
    let reached = shares.iter().find(|(_, share)| {
        point -= share;
        point < 0.0
    });
    reached.or(shares.last()).map(|&(endpoint, _)| endpoint)
}

/// At least 0 and below 1.
fn fraction(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1_u64 << 53) as f64
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use super::*;
    use crate::upstream::addresses::dns::Placement;
    use crate::upstream::addresses::{BackendUrl, balance};

    const POLICIES: [Balance; 3] = [Balance::RoundRobin, Balance::LeastRequest, Balance::Sticky];

    fn placement(tier: u16, share: f32) -> Placement {
        Placement { target: "a.test".into(), priority: tier, weight: share as u16, tier, share }
    }

    fn endpoints(places: &[(u16, f32)]) -> Vec<Arc<Endpoint>> {
        let backend_url = Arc::new(BackendUrl::with_defaults("srv+http://_users._tcp.test"));
        let endpoint = |(port, &(tier, share))| {
            let endpoint = Endpoint::new(backend_url.clone(), ([127, 0, 0, 1], port).into(), None);
            endpoint.place(&placement(tier, share));
            endpoint
        };
        (0..).zip(places).map(endpoint).collect()
    }

    /// The place in `endpoints` chosen for each of 1,000 callers.
    fn choices(endpoints: &[Arc<Endpoint>], balance: Balance, tried: &[u64], now: u64) -> Vec<usize> {
        let turn = AtomicUsize::new(0);
        let choose = |caller: usize| {
            let choice = Choice { balance, caller: &caller.to_string(), user: 0, tried, now };
            balance::choose(endpoints, true, &turn, &choice).unwrap().address.port().into()
        };
        (0..1000).map(choose).collect()
    }

    fn counts(endpoints: &[Arc<Endpoint>], balance: Balance, tried: &[u64], now: u64) -> Vec<usize> {
        let all = choices(endpoints, balance, tried, now);
        (0..endpoints.len()).map(|place| all.iter().filter(|&&chosen| chosen == place).count()).collect()
    }

    #[test]
    fn every_policy_follows_the_shares() {
        let all = endpoints(&[(0, 6.0), (0, 3.0), (0, 1.0), (0, 0.001), (1, 50.0)]);
        for (balance, slack) in POLICIES.into_iter().zip([3, 3, 40]) {
            let found = counts(&all, balance, &[], 1);
            let is_near = found.iter().zip([600, 300, 100]).all(|(count, expected)| count.abs_diff(expected) <= slack);
            assert!(is_near && found[3] <= 2 && found[4] == 0, "{balance:?}: {found:?}");
        }
    }

    #[test]
    fn the_next_tier_serves_while_the_first_is_tried_or_out_and_all_do_when_none_is_fit() {
        for balance in POLICIES {
            let all = endpoints(&[(1, 1.0), (0, 1.0), (2, 1.0)]);
            assert_eq!(counts(&all, balance, &[all[1].id], 1), [1000, 0, 0]);
            all[1].eject(1);
            assert_eq!(counts(&all, balance, &[], 2), [1000, 0, 0]);
            all.iter().for_each(|endpoint| endpoint.eject(1));
            assert!(counts(&all, balance, &[], 2).iter().all(|&count| count > 250));
            assert_eq!(counts(&all, balance, &[], 10_001), [0, 1000, 0]);
        }
    }

    #[test]
    fn least_request_loads_each_address_by_its_share_and_spares_weight_zero() {
        let all = endpoints(&[(0, 3.0), (0, 1.0), (0, 0.001)]);
        for _ in 0..40 {
            all[choices(&all, Balance::LeastRequest, &[], 1)[0]].in_flight.fetch_add(1, Relaxed);
        }
        assert_eq!(all.iter().map(|endpoint| endpoint.in_flight.load(Relaxed)).collect::<Vec<_>>(), [30, 10, 0]);
    }

    #[test]
    fn a_higher_weight_moves_sticky_callers_only_to_that_address() {
        let all = endpoints(&[(0, 1.0); 3]);
        let before = choices(&all, Balance::Sticky, &[], 1);
        all[2].place(&placement(0, 2.0));
        let after = choices(&all, Balance::Sticky, &[], 1);
        assert!(before != after && before.iter().zip(&after).all(|(was, is)| was == is || *is == 2));
    }
}
