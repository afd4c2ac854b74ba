//! Gathers the buckets that run out or lapse together, so that they share one call to the store.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    allowance::{Decision, Limit, Order},
    bucket::Bucket,
    ledger::{Ledger, Unchecked},
};
use crate::store::AllowanceAsk;

/// No request waits for a renewal, so renewals are gathered for this long.
const GATHER_RENEWALS: Duration = Duration::from_millis(10);

pub struct Refills {
    ledger: Arc<Ledger>,
    /// Buckets that ran out. Each has a request waiting, so the requests in flight bound the list.
    due: Mutex<Vec<Arc<Bucket>>>,
    /// Buckets whose batch is about to lapse: at most one for each request of the last `GATHER_RENEWALS`.
    lapsing: Mutex<Vec<Arc<Bucket>>>,
}

impl Refills {
    pub fn new(ledger: Arc<Ledger>) -> Arc<Self> {
        Arc::new(Self { ledger, due: Mutex::default(), lapsing: Mutex::default() })
    }

    /// `None` if only the store can tell.
    pub fn decide_at_once(
        self: &Arc<Self>,
        bucket: &Arc<Bucket>,
        limit: Limit,
        cost: u32,
        now: Instant,
    ) -> Option<Decision> {
        let (decision, is_lapsing) = bucket.decide(limit, cost, now);
        if is_lapsing && is_first_of(&self.lapsing, bucket.clone()) {
            let this = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(GATHER_RENEWALS).await;
                this.refill(&this.lapsing, Bucket::order_renewal).await;
            });
        }
        decision
    }

    /// For a request that its bucket cannot decide alone.
    pub async fn decide(self: &Arc<Self>, bucket: &Arc<Bucket>, cost: u32) -> Result<Decision, Unchecked> {
        let (waiter, decision) = oneshot::channel();
        if bucket.add_waiter(cost, waiter) {
            self.schedule(bucket.clone());
        }
        decision.await.unwrap_or(Err(Unchecked))
    }

    fn schedule(self: &Arc<Self>, bucket: Arc<Bucket>) {
        if is_first_of(&self.due, bucket) {
            let this = self.clone();
            // A task of its own runs after the other requests that are ready, and outlives a client who hangs up.
            tokio::spawn(async move { this.refill(&this.due, Bucket::order).await });
        }
    }

    async fn refill(self: &Arc<Self>, list: &Mutex<Vec<Arc<Bucket>>>, order: fn(&Bucket, Instant) -> Option<Order>) {
        let (due, now) = (std::mem::take(&mut *list.lock()), Instant::now());
        let (mut asks, mut orders) = (Vec::with_capacity(due.len()), Vec::with_capacity(due.len()));
        for bucket in &due {
            if let Some(order) = order(bucket, now) {
                asks.push(AllowanceAsk { key: bucket.key(), rate: order.limit.rate, ask: order.ask });
                orders.push((bucket, order));
            }
        }
        let answers = self.ledger.store.take_allowances(&asks, |index, answer| {
            let (bucket, order) = orders[index];
            if bucket.settle(order, answer.map_err(|error| self.ledger.tolerate(&error))) {
                self.schedule(bucket.clone());
            }
        });
        answers.await;
    }
}

/// Adds `bucket` to `list`. Whoever adds the first starts the task that empties it.
fn is_first_of(list: &Mutex<Vec<Arc<Bucket>>>, bucket: Arc<Bucket>) -> bool {
    let mut list = list.lock();
    list.push(bucket);
    list.len() == 1
}
