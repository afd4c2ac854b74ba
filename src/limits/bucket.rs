//! One rate limit for one caller: answers from its `Allowance`, or has the waiting requests share a call to the store.

use std::{cell::RefCell, sync::Arc, time::Instant};

use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};
use tokio::sync::oneshot;

use super::{
    allowance::{Allowance, Decision, Limit, Order, Payment, Wait},
    ledger::{Ledger, Unchecked, unix_time},
};
use crate::store::keys;

/// About 200,000 buckets. One that is evicted loses only its batch: the count is in the store.
const MAX_BYTES: u64 = 64 << 20;
const BYTES_BESIDE_THE_KEY: usize = size_of::<Bucket>() + 80;

type Waiter = oneshot::Sender<Result<Decision, Unchecked>>;

pub struct Buckets(Cache<Arc<str>, Arc<Bucket>, ByBytes>);

#[derive(Clone)]
struct ByBytes;

impl Weighter<Arc<str>, Arc<Bucket>> for ByBytes {
    fn weight(&self, key: &Arc<str>, _: &Arc<Bucket>) -> u64 {
        (key.len() + BYTES_BESIDE_THE_KEY) as u64
    }
}

impl Buckets {
    pub fn new() -> Self {
        Self(Cache::with_weighter(100_000, MAX_BYTES, ByBytes))
    }

    /// The bucket whose key ends in `parts`, joined.
    pub fn get(&self, parts: &[&str], limit: Limit, now: Instant) -> Arc<Bucket> {
        thread_local!(static KEY: RefCell<String> = const { RefCell::new(String::new()) });
        KEY.with_borrow_mut(|key| {
            key.clear();
            key.push_str(keys::RATE_LIMIT);
            parts.iter().for_each(|part| key.push_str(part));
            self.0.get(key.as_str()).unwrap_or_else(|| self.create(key.as_str().into(), limit, now))
        })
    }

    fn create(&self, key: Arc<str>, limit: Limit, now: Instant) -> Arc<Bucket> {
        let state = State { allowance: Allowance::new(limit, now), waiters: Vec::new(), is_refilling: false };
        let bucket = Arc::new(Bucket { key: key.clone(), state: Mutex::new(state) });
        let Ok(bucket) = self.0.get_or_insert_with(&key, || Ok::<_, std::convert::Infallible>(bucket));
        bucket
    }
}

pub struct Bucket {
    key: Arc<str>,
    state: Mutex<State>,
}

struct State {
    allowance: Allowance,
    waiters: Vec<Waiter>,
    is_refilling: bool,
}

impl Bucket {
    /// `None` if only the store can tell.
    pub fn decide(&self, limit: Limit, now: Instant) -> Option<Decision> {
        let mut state = self.state.lock();
        state.allowance.follow(limit);
        state.allowance.decide(now)
    }

    pub fn known_refusal(&self, limit: Limit, now: Instant) -> Option<Wait> {
        let mut state = self.state.lock();
        state.allowance.follow(limit);
        state.allowance.known_refusal(now)
    }

    pub async fn ask_store(self: &Arc<Self>, ledger: &Arc<Ledger>) -> Result<Decision, Unchecked> {
        let (waiter, decision) = oneshot::channel();
        let was_refilling = {
            let mut state = self.state.lock();
            state.waiters.push(waiter);
            std::mem::replace(&mut state.is_refilling, true)
        };
        if !was_refilling {
            // A task of its own, so that a client who hangs up strands no other waiter.
            tokio::spawn(self.clone().refill(ledger.clone()));
        }
        decision.await.unwrap_or(Err(Unchecked))
    }

    /// Undoes a `Pass` for a request that another limit refused.
    pub async fn give_back(&self, ledger: &Ledger, limit: Limit, paid: Payment) {
        if paid != Payment::Store || ledger.store.return_allowance(&self.key, limit.rate).await.is_ok() {
            self.state.lock().allowance.give_back(paid);
        }
    }

    async fn refill(self: Arc<Self>, ledger: Arc<Ledger>) {
        while let Some((order, waiters)) = self.next_order() {
            let answer = ledger.store.take_allowance(&self.key, order.limit.rate, order.ask).await;
            let answer = answer.map_err(|error| ledger.tolerate(&error));
            let allowance = &mut self.state.lock().allowance;
            match answer {
                Ok(grant) => tell(waiters, allowance.settle(Instant::now(), order, grant).map(Ok)),
                Err(Ok(())) => {
                    let now_us = unix_time().as_micros() as u64;
                    tell(waiters, allowance.decide_in_outage(now_us, order.ask.need).map(Ok));
                }
                Err(Err(unchecked)) => tell(waiters, std::iter::repeat(Err(unchecked))),
            }
        }
    }

    /// Answers the waiters that the last call also covered, and orders for the rest.
    fn next_order(&self) -> Option<(Order, Vec<Waiter>)> {
        let now = Instant::now();
        let mut state = self.state.lock();
        let mut unanswered = Vec::new();
        for waiter in std::mem::take(&mut state.waiters).into_iter().filter(|waiter| !waiter.is_closed()) {
            match state.allowance.decide(now) {
                Some(decision) => tell([waiter], [Ok(decision)]),
                None => unanswered.push(waiter),
            }
        }
        state.is_refilling = !unanswered.is_empty();
        let need = u32::try_from(unanswered.len()).unwrap_or(u32::MAX);
        state.is_refilling.then(|| (state.allowance.order(now, need), unanswered))
    }
}

pub fn tell<T>(waiters: impl IntoIterator<Item = oneshot::Sender<T>>, answers: impl IntoIterator<Item = T>) {
    for (waiter, answer) in waiters.into_iter().zip(answers) {
        // Fails only when the client has hung up.
        let _ = waiter.send(answer);
    }
}
