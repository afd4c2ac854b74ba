use std::time::{Duration, Instant};

use proptest::{prelude::*, test_runner::RngSeed};

use super::fleet::{History, ModelledStore, Request, Store, simulate, spread, uneven_times};
use crate::{
    limits::allowance::{Allowance, Limit},
    store::gcra::Rate,
};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// From one request in ten seconds to 30,000 a second.
pub fn limits(bursts: std::ops::Range<u32>) -> impl Strategy<Value = Limit> {
    (-1.0..4.5_f64, bursts).prop_map(|(power, burst)| limit(10_f64.powf(power), burst))
}

fn limit(per_second: f64, burst: u32) -> Limit {
    Limit { rate: Rate::new(per_second, Duration::from_secs(1), burst), exact: false, largest_cost: 1 }
}

fn on_one_instance(times: impl IntoIterator<Item = u64>) -> Vec<Request> {
    times.into_iter().map(Request::at).collect()
}

/// The most by which any window's admissions exceed the rate times its length.
fn greatest_excess(history: &History, rate: Rate) -> f64 {
    let (mut lowest, mut greatest) = (f64::MAX, 0.0_f64);
    for (before, at) in history.passed.iter().enumerate() {
        let lead = before as f64 - *at as f64 / rate.period_us;
        lowest = lowest.min(lead);
        greatest = greatest.max(lead + 1.0 - lowest);
    }
    greatest
}

/// From idle, and in any window.
pub fn assert_paid_for(history: &History, rate @ Rate { period_us, burst }: Rate, first_request: u64) {
    for (before, at) in history.passed.iter().enumerate() {
        let from_idle = f64::from(burst) + (at - first_request) as f64 / period_us;
        assert!((before + 1) as f64 <= from_idle + 1e-6);
    }
    assert!(greatest_excess(history, rate) <= f64::from(burst) + 1e6 / period_us + 1e-6);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn no_more_pass_than_were_paid_for(limit in limits(1..600), instances in 1..=50_usize, latency in 0..20_000_u64, seed: u64) {
        let requests = spread(uneven_times(limit.rate, 2000, seed), instances, seed);
        let history = simulate(limit, &requests, latency, ModelledStore::default());
        assert_paid_for(&history, limit.rate, requests[0].at);
    }

    #[test]
    fn who_asks_for_more_gets_nine_tenths(limit in limits(5..600), instances in 1..=50_usize, periods in 0..400_u64, seed: u64) {
        let Rate { period_us, burst } = limit.rate;
        // A flood that takes one period, then four times the rate.
        let flood = (0..2 * burst).map(|n| f64::from(n) * period_us / f64::from(2 * burst));
        let steady = (4..=4 * (periods + 1)).map(|n| n as f64 * period_us / 4.0);
        let requests = spread(flood.chain(steady).map(|at| at as u64), instances, seed);
        let history = simulate(limit, &requests, (period_us / 10.0).min(2000.0) as u64, ModelledStore::default());
        prop_assert!(history.passed.len() as f64 >= 0.9 * (f64::from(burst) + periods as f64), "{history:?}");
    }

    #[test]
    fn who_stays_under_the_rate_is_never_refused(limit in limits(1..600), instances in 1..=50_usize, slack in 0.0..3.0_f64, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut at = 0;
        let times = (0..2000).map(|_| {
            at += (limit.rate.period_us * (1.0 + slack * random.f64().powi(8))).ceil() as u64;
            at
        });
        let requests = spread(times, instances, seed);
        let history = simulate(limit, &requests, (limit.rate.period_us / 4.0).min(2000.0) as u64, ModelledStore::default());
        prop_assert_eq!(history.refused, 0);
    }

    #[test]
    fn from_idle_exactly_the_burst_passes(burst in 1..3000_u32, per_second in 1.0..100.0_f64) {
        // One after another, and all within a period.
        let requests = on_one_instance((0..u64::from(burst) + 20).map(|n| n * 3));
        let history = simulate(limit(per_second, burst), &requests, 1, ModelledStore::default());
        prop_assert_eq!(history.passed.len(), burst as usize);
    }

    #[test]
    fn an_exact_limit_never_runs_ahead_of_the_bucket(limit in limits(1..600), instances in 1..=50_usize, seed: u64) {
        let requests = spread(uneven_times(limit.rate, 2000, seed), instances, seed);
        let history = simulate(Limit { exact: true, ..limit }, &requests, 0, ModelledStore::default());
        prop_assert!(greatest_excess(&history, limit.rate) <= f64::from(limit.rate.burst) + 1e-6);
    }
}

#[test]
fn a_request_that_read_the_clock_before_the_latest_call_is_not_refused_by_a_bucket_with_room() {
    let (limit, earlier) = (limit(1000.0, 5000), Instant::now());
    let (mut allowance, later) = (Allowance::new(limit, earlier), earlier + Duration::from_millis(1));
    let order = allowance.order(later, 1, 1);
    assert_eq!(allowance.settle(later, order, ModelledStore::default().take(0, limit.rate, order.ask)).count(), 1);
    assert_eq!(allowance.decide(earlier, 1), None);
}

#[test]
fn an_hourly_limit_gives_its_burst_and_then_its_rate_for_hours() {
    let hourly = Limit { rate: Rate::new(100.0, Duration::from_secs(3600), 100), ..limit(1.0, 1) };
    let history = simulate(hourly, &spread((0..=3 * 3600).map(|n| n * 1_000_000), 5, 1), 0, ModelledStore::default());
    assert_eq!(history.passed.len(), 400);
}

#[test]
fn a_steady_caller_costs_about_one_call_a_second() {
    for per_second in [4, 40, 400] {
        let requests = on_one_instance((0..60 * per_second).map(|n| n * 1_000_000 / per_second));
        let history = simulate(limit(1000.0, 5000), &requests, 200, ModelledStore::default());
        assert_eq!(history.refused, 0);
        assert!(history.store_calls <= 84, "{} calls at {per_second} a second", history.store_calls);
    }
}

#[test]
fn a_steady_caller_waits_for_the_store_only_while_its_pace_is_learnt() {
    for per_second in [8, 40, 400] {
        let requests = on_one_instance((0..60 * per_second).map(|n| n * 1_000_000 / per_second));
        let history = simulate(limit(1000.0, 5000), &requests, 200, ModelledStore::default());
        assert!(history.waited <= 4, "{} waited at {per_second} a second", history.waited);
    }
}

#[test]
fn a_flood_costs_about_one_call_for_each_request_that_passes() {
    let history =
        simulate(limit(10.0, 5), &on_one_instance((0..100_000).map(|n| n * 100)), 200, ModelledStore::default());
    assert_eq!(history.passed.len(), 104);
    assert!(history.store_calls <= 2 * history.passed.len(), "{} calls", history.store_calls);
}

#[test]
fn a_rate_whose_period_is_no_whole_microsecond_is_not_rounded_down() {
    let requests = on_one_instance((0..300_000).map(|n| n * 10 / 3));
    assert_eq!(simulate(limit(310_000.0, 2000), &requests, 100, ModelledStore::default()).refused, 0);
}
