use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::rate::seeded;
use crate::{
    limits::share::{Share, Want},
    store::{QuotaAsk, QuotaGrant},
};

const DAY: Duration = Duration::from_secs(86_400);

/// Instances that share one count, driven as `Quota` does.
pub struct Fleet<S> {
    shares: Vec<Share>,
    store: S,
    now: Instant,
    /// Units.
    pub passed: u64,
    pub store_calls: u64,
}

fn one_of(quota: u64) -> Want {
    Want { quota: Some(quota), cost: 1 }
}

pub fn modelled_store() -> impl FnMut(QuotaAsk) -> QuotaGrant {
    let mut count = 0;
    move |ask| {
        let grant = ask.apply(count);
        count = grant.count;
        grant
    }
}

impl<S: FnMut(QuotaAsk) -> QuotaGrant> Fleet<S> {
    pub fn new(instances: usize, store: S) -> Self {
        let now = Instant::now();
        Self { shares: (0..instances).map(|_| Share::new(now + DAY)).collect(), store, now, passed: 0, store_calls: 0 }
    }

    fn request(&mut self, instance: usize, quota: u64) -> bool {
        self.request_of(instance, one_of(quota))
    }

    fn request_of(&mut self, instance: usize, want: Want) -> bool {
        let share = &mut self.shares[instance];
        let passes = share.decide(self.now, want).unwrap_or_else(|| {
            self.store_calls += 1;
            let ask = share.order(self.now, want, 1, true);
            share.settle(self.now, ask, (self.store)(ask)) == 1
        });
        self.passed += u64::from(passes) * u64::from(want.cost);
        passes
    }

    /// Lets time pass and returns the batches that have lapsed.
    fn wait(&mut self, time: Duration) {
        self.now += time;
        for share in self.shares.iter_mut().filter(|share| !share.is_settled() && share.has_lapsed(self.now)) {
            (self.store)(QuotaAsk::correcting(share.take_correction()));
        }
    }

    pub fn uneven_traffic(&mut self, requests: u64, quota: u64, largest_cost: u32, with_deaths: bool, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..requests {
            let instance = random.usize(..self.shares.len()) * random.usize(..2);
            if with_deaths && random.u8(..200) == 0 {
                self.shares[instance] = Share::new(self.now + DAY);
            }
            let cost = random.u32(1..=largest_cost);
            // The tenant's other quota refuses one request in ten.
            if self.request_of(instance, Want { quota: Some(quota), cost }) && random.u8(..10) == 0 {
                self.shares[instance].give_back(cost);
                self.passed -= u64::from(cost);
            }
            let longest_pause_us = if random.u8(..200) == 0 { 1_500_000 } else { 500 };
            self.wait(Duration::from_micros(random.u64(..longest_pause_us)));
        }
    }

    pub fn count(&mut self) -> u64 {
        (self.store)(QuotaAsk::correcting(0)).count
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn no_request_passes_beyond_the_quota(quota in 0..3000_u64, cost in 1..=8_u32, instances in 1..=50_usize, seed: u64) {
        let mut fleet = Fleet::new(instances, modelled_store());
        fleet.uneven_traffic(4000, quota, cost, true, seed);
        let count = fleet.count();
        prop_assert!(fleet.passed <= count && count <= quota);
    }

    #[test]
    fn unused_quota_returns_and_can_be_used_elsewhere(quota in 1..4000_u64, cost in 1..=8_u32, instances in 1..=50_usize, seed: u64) {
        let mut fleet = Fleet::new(instances, modelled_store());
        fleet.uneven_traffic(2000, quota, cost, false, seed);
        fleet.wait(Duration::from_secs(1));
        prop_assert_eq!(fleet.count(), fleet.passed);
        while fleet.request(instances - 1, quota) {}
        prop_assert_eq!(fleet.passed, quota);
    }
}

#[test]
fn a_busy_tenant_costs_few_calls() {
    let mut fleet = Fleet::new(1, modelled_store());
    for _ in 0..40_000 {
        assert!(fleet.request(0, 1_000_000_000));
        fleet.wait(Duration::from_micros(250));
    }
    assert!(fleet.store_calls <= 20, "{} calls", fleet.store_calls);
}

#[test]
fn a_batch_taken_for_a_large_quota_does_not_stretch_a_small_one() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..20).all(|_| fleet.request(0, 1_000_000)));
    assert_eq!((0..20).filter(|_| fleet.request(0, 25)).count(), 5);
    assert!(fleet.request(0, 1_000_000));
}

#[test]
fn an_outage_counts_on_from_the_last_figure_and_reports_afterwards() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..7).all(|_| fleet.request(0, 10)));
    assert_eq!((0..10).filter(|_| fleet.shares[0].decide_in_outage(one_of(10))).count(), 3);
    fleet.wait(Duration::from_secs(1));
    assert_eq!(fleet.count(), 10);
}

#[test]
fn a_refused_correction_changes_nothing_and_is_sent_later() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..7).all(|_| fleet.request(0, 1000)));
    let (share, now) = (&mut fleet.shares[0], fleet.now);
    let passes = |_: &u32| {
        let refused = share.order(now, one_of(20), 1, true);
        share.put_back(refused.correction);
        share.decide_in_outage(one_of(20))
    };
    assert_eq!((0..40).filter(passes).count(), 13);
    fleet.wait(Duration::from_secs(1));
    assert_eq!(fleet.count(), 20);
}

#[test]
fn a_call_that_carries_no_correction_is_not_granted_what_was_used_meanwhile() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..9).all(|_| fleet.shares[0].decide_in_outage(one_of(10))));
    let ask = fleet.shares[0].order(fleet.now, one_of(10), 5, false);
    assert_eq!((fleet.store)(ask).granted, 1);
}

#[test]
fn a_batch_does_not_outlast_its_day() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..3).all(|_| fleet.request(0, 1_000_000)));
    let (share, midnight) = (&mut fleet.shares[0], fleet.now + Duration::from_millis(10));
    share.set_term_end(midnight);
    assert_eq!(share.decide(fleet.now, one_of(1_000_000)), Some(true));
    assert_eq!(share.decide(midnight, one_of(1_000_000)), None);
}

#[test]
fn a_request_is_paid_whole_or_not_at_all() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert_eq!((0..9).filter(|_| fleet.request_of(0, Want { quota: Some(25), cost: 10 })).count(), 2);
    assert_eq!((0..9).filter(|_| fleet.request(0, 25)).count(), 5);
}

#[test]
fn a_pass_in_an_outage_that_is_given_back_is_not_reported() {
    let mut fleet = Fleet::new(1, modelled_store());
    assert!((0..2).all(|_| fleet.shares[0].decide_in_outage(Want { quota: Some(10), cost: 5 })));
    fleet.shares[0].give_back(5);
    fleet.wait(Duration::from_secs(1));
    assert_eq!(fleet.count(), 5);
}
