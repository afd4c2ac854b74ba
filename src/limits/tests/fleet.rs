//! A fleet of instances that share one bucket, on a simulated clock in microseconds.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use crate::{
    limits::allowance::{Allowance, Decision, Limit, Order},
    store::gcra::{self, Ask, Grant, Rate},
};

/// The store's clock when the simulation starts.
const EPOCH_US: u64 = 1_800_000_000_000_000;

#[derive(Debug, Clone, Copy)]
pub struct Request {
    pub at: u64,
    pub instance: usize,
    /// The instance dies first, with its batch, and a new one takes its place.
    pub restarts: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct History {
    /// When each admitted request passed, in order.
    pub passed: Vec<u64>,
    pub refused: usize,
    pub store_calls: usize,
    /// Requests that had to wait for the store.
    pub waited: usize,
}

enum Event {
    Request(Request),
    ReachesStore(usize, Order),
    Answered(usize, Order, Grant),
}

struct Instance {
    allowance: Allowance,
    waiting: u32,
    is_refilling: bool,
}

/// A store that runs the Rust arithmetic.
pub fn modelled_store() -> impl FnMut(u64, Rate, Ask) -> Grant {
    let mut arrival_us = 0;
    move |now_us, rate, ask| {
        let grant = gcra::take(arrival_us, now_us, rate, ask);
        arrival_us = grant.arrival_us();
        grant
    }
}

/// Drives each instance as `Bucket` does. A call takes `latency` each way.
pub fn simulate(
    limit: Limit,
    requests: &[Request],
    latency: u64,
    mut store: impl FnMut(u64, Rate, Ask) -> Grant,
) -> History {
    let start = Instant::now();
    let fresh = || Instance { allowance: Allowance::new(limit, start), waiting: 0, is_refilling: false };
    let mut instances = BTreeMap::new();
    let mut agenda: BTreeMap<_, _> =
        requests.iter().enumerate().map(|(serial, request)| ((request.at, serial), Event::Request(*request))).collect();
    let mut history = History::default();
    let mut serial = requests.len();

    while let Some(((at, _), event)) = agenda.pop_first() {
        let now = start + Duration::from_micros(at);
        serial += 1;
        let mut record = |decision| match decision {
            Decision::Pass { .. } => history.passed.push(at),
            Decision::Refuse(_) => history.refused += 1,
        };
        let mut is_lapsing = false;
        let id = match event {
            Event::Request(Request { instance: id, restarts, .. }) => {
                let instance = instances.entry(id).or_insert_with(fresh);
                if restarts && !instance.is_refilling {
                    *instance = fresh();
                }
                match instance.allowance.decide(now) {
                    Some(decision) => record(decision),
                    None => (instance.waiting, history.waited) = (instance.waiting + 1, history.waited + 1),
                }
                is_lapsing = instance.allowance.claim_renewal(now);
                id
            }
            Event::ReachesStore(id, order) => {
                history.store_calls += 1;
                let grant = store(EPOCH_US + at, limit.rate, order.ask);
                agenda.insert((at + latency, serial), Event::Answered(id, order, grant));
                continue;
            }
            Event::Answered(id, order, grant) => {
                let instance = instances.get_mut(&id).unwrap();
                instance.allowance.settle(now, order, grant).for_each(&mut record);
                instance.is_refilling = false;
                while instance.waiting > 0
                    && let Some(decision) = instance.allowance.decide(now)
                {
                    instance.waiting -= 1;
                    record(decision);
                }
                id
            }
        };
        let instance = instances.get_mut(&id).unwrap();
        if (instance.waiting > 0 || is_lapsing) && !instance.is_refilling {
            instance.is_refilling = true;
            let order = instance.allowance.order(now, std::mem::take(&mut instance.waiting));
            agenda.insert((at + latency, serial), Event::ReachesStore(id, order));
        }
    }
    assert_eq!(history.passed.len() + history.refused, requests.len(), "every request is answered");
    history
}

/// Spreads requests unevenly over the instances, and now and then kills one.
pub fn spread(times: impl IntoIterator<Item = u64>, instances: usize, seed: u64) -> Vec<Request> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut favourite = 0;
    let request = |at| {
        if random.u8(..50) == 0 {
            favourite = random.usize(..instances);
        }
        let instance = if random.bool() { favourite } else { random.usize(..instances) };
        Request { at, instance, restarts: random.u8(..100) == 0 }
    };
    times.into_iter().map(request).collect()
}

/// Spells of floods, of traffic near the rate, of trickles and of silence.
pub fn uneven_times(rate: Rate, count: usize, seed: u64) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut times, mut at) = (Vec::new(), 0);
    while times.len() < count {
        let mean_gap = rate.period_us * [0.0, 0.05, 0.5, 1.0, 2.0, 10.0][random.usize(..6)];
        for _ in 0..random.usize(1..count / 4) {
            at += (mean_gap * 2.0 * random.f64()) as u64;
            times.push(at);
        }
        at += [0, 0, 300_000, 850_000, 3_000_000][random.usize(..5)];
    }
    times
}
