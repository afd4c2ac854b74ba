//! The guarantees for requests of mixed costs, and for those that another limit refuses.

use proptest::prelude::*;

use super::{
    fleet::{ModelledStore, Request, simulate, spread, uneven_times},
    rate::{assert_paid_for, limits, seeded},
};
use crate::{limits::allowance::Limit, store::gcra::Rate};

/// A limit whose burst is at least `spare` times its largest cost.
pub fn costly_limits(spare: u32) -> impl Strategy<Value = Limit> {
    let with_cost =
        move |limit: Limit| (1..=limit.rate.burst / spare).prop_map(move |it| Limit { largest_cost: it, ..limit });
    limits(spare..600).prop_flat_map(with_cost)
}

fn any_cost(limit: Limit, random: &mut fastrand::Rng) -> u32 {
    [1, 1, 1, limit.largest_cost, random.u32(1..=limit.largest_cost)][random.usize(..5)]
}

/// A third of them are refused elsewhere, some at once and some after seconds.
pub fn mixed_requests(limit: Limit, count: usize, instances: usize, seed: u64) -> Vec<Request> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut vary = |request| {
        let delay = [0, 1000, 99_000, random.u64(..5_000_000)][random.usize(..4)];
        Request { cost: any_cost(limit, &mut random), refused_after: (random.u8(..3) == 0).then_some(delay), ..request }
    };
    spread(uneven_times(limit.rate, count, seed), instances, seed).into_iter().map(&mut vary).collect()
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn no_more_units_pass_than_were_paid_for(limit in costly_limits(1), instances in 1..=50_usize, latency in 0..20_000_u64, seed: u64) {
        let requests = mixed_requests(limit, 2000, instances, seed);
        assert_paid_for(&simulate(limit, &requests, latency, ModelledStore::default()), limit.rate, requests[0].at);
    }

    #[test]
    fn who_asks_for_more_units_gets_nine_tenths(limit in costly_limits(20), instances in 1..=50_usize, periods in 0..1000_u64, seed: u64) {
        let (Rate { period_us, burst }, mut random) = (limit.rate, fastrand::Rng::with_seed(seed));
        let flood = (0..2 * burst).map(|n| f64::from(n) * period_us / f64::from(2 * burst));
        let steady = (4..=4 * (periods + 1)).map(|n| n as f64 * period_us / 4.0);
        let mut requests = spread(flood.chain(steady).map(|at| at as u64), instances, seed);
        requests.iter_mut().for_each(|request| request.cost = any_cost(limit, &mut random));
        let history = simulate(limit, &requests, (period_us / 10.0).min(2000.0) as u64, ModelledStore::default());
        prop_assert!(history.passed.len() as f64 >= 0.9 * (f64::from(burst) + periods as f64));
    }

    /// Even a request that needs the whole bucket, right after cheap ones that earned a batch.
    #[test]
    fn who_stays_under_the_rate_in_units_is_never_refused(limit in costly_limits(1), instances in 1..=50_usize, seed: u64) {
        let (mut random, mut at) = (fastrand::Rng::with_seed(seed), 0);
        let mut requests = spread(0..2000, instances, seed);
        for request in &mut requests {
            (request.at, request.cost) = (at, if random.u8(..20) == 0 { any_cost(limit, &mut random) } else { 1 });
            at += (limit.rate.period_us * f64::from(request.cost)).ceil() as u64 + 1;
        }
        prop_assert_eq!(simulate(limit, &requests, 0, ModelledStore::default()).refused, 0);
    }

    #[test]
    fn from_idle_exactly_what_fits_the_burst_passes(burst in 1..3000_u32, costs in prop::collection::vec(1..60_u32, 1..4)) {
        let rate = Rate { period_us: 20_000.0, burst };
        let limit = Limit { rate, exact: false, largest_cost: costs.iter().copied().filter(|it| *it <= burst).max().unwrap_or(1) };
        let fitting = costs.iter().copied().filter(|cost| *cost <= burst).cycle().take(1500).chain([1; 3000]);
        let requests: Vec<_> = (0..).step_by(3).zip(fitting).map(|(at, cost)| Request { cost, ..Request::at(at) }).collect();
        prop_assert_eq!(simulate(limit, &requests, 1, ModelledStore::default()).passed.len(), burst as usize);
    }

    #[test]
    fn a_flood_that_another_limit_refuses_takes_nothing_from_a_caller_under_the_rate(burst in 2..600_u32, instances in 1..=50_usize, seed: u64) {
        let limit = Limit { rate: Rate { period_us: 10_000.0, burst }, exact: false, largest_cost: 1 };
        let mut requests = spread((0..4000).map(|n| n * 1000), instances, seed);
        requests.iter_mut().filter(|it| it.at % 10_000 != 0).for_each(|it| it.refused_after = Some(500));
        prop_assert_eq!(simulate(limit, &requests, 100, ModelledStore::default()).passed.len(), 400);
    }
}
