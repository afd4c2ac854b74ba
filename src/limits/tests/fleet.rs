//! A fleet of instances that share one bucket, on a simulated clock in microseconds.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use crate::{
    limits::allowance::{Allowance, Decision, Limit, Order, Payment},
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
    pub cost: u32,
    /// If it passes, another limit refuses it this much later.
    pub refused_after: Option<u64>,
}

impl Request {
    pub fn at(at: u64) -> Self {
        Self { at, instance: 0, restarts: false, cost: 1, refused_after: None }
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct History {
    /// When each unit of the admitted requests passed, in order.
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
    GivenBack(Request, Payment),
}

struct Instance {
    allowance: Allowance,
    waiting: Vec<Request>,
    ordered: Vec<Request>,
    is_refilling: bool,
}

pub trait Store {
    fn take(&mut self, now_us: u64, rate: Rate, ask: Ask) -> Grant;
    fn refund(&mut self, micros: u64);
}

/// A store that runs the Rust arithmetic.
#[derive(Default)]
pub struct ModelledStore {
    arrival_us: u64,
}

impl Store for ModelledStore {
    fn take(&mut self, now_us: u64, rate: Rate, ask: Ask) -> Grant {
        let grant = gcra::take(self.arrival_us, now_us, rate, ask);
        self.arrival_us = grant.arrival_us();
        grant
    }

    fn refund(&mut self, micros: u64) {
        self.arrival_us -= micros;
    }
}

/// Drives each instance as `Bucket` does. A call takes `latency` each way.
pub fn simulate(limit: Limit, requests: &[Request], latency: u64, mut store: impl Store) -> History {
    let start = Instant::now();
    let fresh =
        || Instance { allowance: Allowance::new(limit, start), waiting: vec![], ordered: vec![], is_refilling: false };
    let mut instances = BTreeMap::new();
    let mut agenda: BTreeMap<_, _> =
        requests.iter().enumerate().map(|(serial, request)| ((request.at, serial), Event::Request(*request))).collect();
    let (mut history, mut answered, mut serial) = (History::default(), 0, requests.len());

    while let Some(((at, _), event)) = agenda.pop_first() {
        let now = start + Duration::from_micros(at);
        let mut plan = |delay, event| {
            serial += 1;
            agenda.insert((at + delay, serial), event);
        };
        let id = match event {
            Event::Request(request) | Event::GivenBack(request, _) => request.instance,
            Event::ReachesStore(id, _) | Event::Answered(id, ..) => id,
        };
        let (instance, mut decided, mut is_lapsing) = (instances.entry(id).or_insert_with(fresh), Vec::new(), false);
        match event {
            Event::Request(request) => {
                if request.restarts && !instance.is_refilling {
                    *instance = fresh();
                }
                match instance.allowance.decide(now, request.cost) {
                    Some(decision) => decided.push((request, decision)),
                    None => {
                        instance.waiting.push(request);
                        history.waited += 1;
                    }
                }
                is_lapsing = instance.allowance.claim_renewal(now);
            }
            Event::ReachesStore(_, order) => {
                history.store_calls += 1;
                plan(latency, Event::Answered(id, order, store.take(EPOCH_US + at, limit.rate, order.ask)));
            }
            Event::Answered(_, order, grant) => {
                let Instance { allowance, waiting, ordered, is_refilling } = instance;
                decided.extend(ordered.drain(..).zip(allowance.settle(now, order, grant)));
                *is_refilling = false;
                waiting.retain(|it| {
                    allowance.decide(now, it.cost).map(|decision| decided.push((*it, decision))).is_none()
                });
            }
            Event::GivenBack(request, paid) => {
                let refund_us = paid.refund_us(limit.rate, request.cost, now);
                if matches!(paid, Payment::Store { .. }) {
                    store.refund(refund_us);
                }
                instance.allowance.give_back(paid, request.cost, refund_us);
            }
        }
        answered += decided.len();
        for (request, decision) in decided {
            match (decision, request.refused_after) {
                (Decision::Pass { .. }, None) => history.passed.extend(std::iter::repeat_n(at, request.cost as usize)),
                (Decision::Pass { paid, .. }, Some(delay)) => plan(delay, Event::GivenBack(request, paid)),
                (Decision::Refuse(_), _) => history.refused += 1,
            }
        }
        if (!instance.waiting.is_empty() || is_lapsing) && !instance.is_refilling {
            let cost = instance.waiting.first().map_or(1, |first| first.cost);
            (instance.ordered, instance.waiting) = instance.waiting.iter().partition(|it| it.cost == cost);
            instance.is_refilling = true;
            plan(latency, Event::ReachesStore(id, instance.allowance.order(now, instance.ordered.len() as u32, cost)));
        }
    }
    assert_eq!(answered, requests.len(), "every request is answered");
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
        Request { instance, restarts: random.u8(..100) == 0, ..Request::at(at) }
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
