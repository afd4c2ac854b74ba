//! Gathers the buckets that run out together, so that they share one call to the store.

use std::{sync::Arc, time::Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    allowance::Decision,
    bucket::Bucket,
    ledger::{Ledger, Unchecked},
};
use crate::store::Withdrawal;

pub struct Refills {
    ledger: Arc<Ledger>,
    /// Each has a request waiting, so the requests in flight bound it.
    due: Mutex<Vec<Arc<Bucket>>>,
}

impl Refills {
    pub fn new(ledger: Arc<Ledger>) -> Arc<Self> {
        Arc::new(Self { ledger, due: Mutex::default() })
    }

    /// For a request that its bucket cannot decide alone.
    pub async fn decide(self: &Arc<Self>, bucket: &Arc<Bucket>) -> Result<Decision, Unchecked> {
        let (waiter, decision) = oneshot::channel();
        if bucket.enlist(waiter) {
            self.schedule(bucket.clone());
        }
        decision.await.unwrap_or(Err(Unchecked))
    }

    fn schedule(self: &Arc<Self>, bucket: Arc<Bucket>) {
        let mut due = self.due.lock();
        due.push(bucket);
        if due.len() == 1 {
            drop(due);
            // A task of its own runs after the other requests that are ready, and outlives a client who hangs up.
            tokio::spawn(self.clone().refill());
        }
    }

    async fn refill(self: Arc<Self>) {
        let (due, now) = (std::mem::take(&mut *self.due.lock()), Instant::now());
        let (mut withdrawals, mut orders) = (Vec::with_capacity(due.len()), Vec::with_capacity(due.len()));
        for bucket in &due {
            if let Some(order) = bucket.order(now) {
                withdrawals.push(Withdrawal { key: bucket.key(), rate: order.limit.rate, ask: order.ask });
                orders.push((bucket, order));
            }
        }
        let answers = self.ledger.store.take_allowances(&withdrawals, |index, answer| {
            let (bucket, order) = orders[index];
            if bucket.settle(order, answer.map_err(|error| self.ledger.tolerate(&error))) {
                self.schedule(bucket.clone());
            }
        });
        answers.await;
    }
}
