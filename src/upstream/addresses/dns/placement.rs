//! Turns SRV records into addresses, each with its place among the others.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use hickory_resolver::proto::rr::Name;
use hickory_resolver::proto::rr::rdata::SRV;

use super::{Found, MAX_ADDRESSES, host};

/// RFC 2782 gives weight 0 "a very small chance" beside other weights, and an equal one among its like.
const WEIGHT_FOR_ZERO: f64 = 0.001;

#[derive(Debug, Clone, PartialEq)]
pub struct Placement {
    /// These three are the record's.
    pub target: Arc<str>,
    pub priority: u16,
    pub weight: u16,
    /// How many lower priorities the name has. Unlike a priority, it can be compared with another URL's.
    pub tier: u16,
    /// Its part of the requests to its tier, where the average address has 1, as has any address without a record.
    pub share: f32,
}

/// The records that lead somewhere, best first. The target `.` says that there is no service.
pub fn usable(mut records: Vec<SRV>) -> Vec<SRV> {
    // Servers shuffle their answers, so the order must not decide which records are past the bound.
    records.sort_by_cached_key(|record| (record.priority, Reverse(record.weight), record.target.clone(), record.port));
    let mut seen = HashSet::new();
    records.retain(|record| {
        !record.target.is_root() && record.port != 0 && seen.insert((record.target.clone(), record.port))
    });
    records.truncate(MAX_ADDRESSES);
    records
}

/// `records` are as [`usable`] leaves them. An address that several lead to belongs to the first.
pub fn place<'a>(records: &[SRV], addresses_of: impl Fn(&Name) -> &'a [IpAddr]) -> Vec<Found> {
    let (mut placed, mut seen, mut tier) = (Vec::new(), HashSet::new(), 0);
    for equals in records.chunk_by(|a, b| a.priority == b.priority) {
        let mut weighted = Vec::new();
        for record in equals {
            let mut found =
                host::arrange(addresses_of(&record.target).iter().map(|&ip| (ip, record.port).into()).collect());
            found.retain(|found| seen.len() < MAX_ADDRESSES && seen.insert(found.address));
            // The weight is the target's, however many addresses it has.
            let weight = f64::from(record.weight).max(WEIGHT_FOR_ZERO) / found.len() as f64;
            weighted.extend(found.into_iter().map(|found| (found, record, weight)));
        }
        let average = weighted.iter().map(|(.., weight)| weight).sum::<f64>() / weighted.len() as f64;
        let is_used = !weighted.is_empty();
        placed.extend(weighted.into_iter().map(|(found, &SRV { ref target, priority, weight, .. }, own)| {
            let placement = Placement { target: shown(target), priority, weight, tier, share: (own / average) as f32 };
            Found { placement: Some(placement), ..found }
        }));
        tier += u16::from(is_used);
    }
    placed
}

/// As a URL would have it.
pub fn shown(target: &Name) -> Arc<str> {
    target.to_lowercase().to_ascii().trim_end_matches('.').into()
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    static ADDRESSES: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::new(127, 0, 0, 1)), IpAddr::V4(Ipv4Addr::new(127, 0, 0, 2))];

    /// The port, tier and share of each address.
    fn placed(records: &[(u16, u16, u16, &str)]) -> Vec<(u16, u16, f32)> {
        let record =
            |&(priority, weight, port, target)| SRV::new(priority, weight, port, Name::from_ascii(target).unwrap());
        let found = place(&usable(records.iter().map(record).collect()), |target| match &*shown(target) {
            "none" => &[],
            "two" => &ADDRESSES,
            _ => &ADDRESSES[..1],
        });
        found
            .into_iter()
            .filter_map(|it| it.placement.map(|place| (it.address.port(), place.tier, place.share)))
            .collect()
    }

    #[test]
    fn tiers_count_the_priorities_that_have_an_address_and_shares_average_one() {
        let records = [(30, 0, 4, "a."), (5, 1, 9, "none."), (10, 10, 2, "a."), (10, 30, 1, "a."), (30, 0, 5, "a.")];
        assert_eq!(placed(&records), [(1, 0, 1.5), (2, 0, 0.5), (4, 1, 1.0), (5, 1, 1.0)]);
    }

    #[test]
    fn a_targets_addresses_share_its_weight() {
        assert_eq!(placed(&[(0, 2, 1, "a."), (0, 2, 2, "two.")]), [(1, 0, 1.5), (2, 0, 0.75), (2, 0, 0.75)]);
    }

    #[test]
    fn an_address_counts_once_at_its_best_priority() {
        let records = [(2, 9, 1, "a."), (1, 5, 1, "A."), (1, 5, 1, "b."), (1, 5, 2, "b.")];
        assert_eq!(placed(&records), [(1, 0, 1.0), (2, 0, 1.0)]);
    }

    #[test]
    fn no_service_and_no_port_give_no_address() {
        assert_eq!(placed(&[(0, 0, 80, "."), (0, 0, 0, "a.")]), []);
    }

    #[test]
    fn past_the_bound_the_same_addresses_stay_in_whatever_order_they_come() {
        let mut records: Vec<_> = (1..=400).map(|port| (u16::from(port != 400), 1, port, "two.")).collect();
        let first = placed(&records);
        records.reverse();
        assert_eq!((first.len(), first[0].0, &first), (MAX_ADDRESSES, 400, &placed(&records)));
    }
}
