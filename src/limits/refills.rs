//! Gathers the buckets that run out or lapse together, so that they share one call to the store.

use std::{
    mem::take,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    allowance::{Decision, Limit, Order},
    bucket::Bucket,
    ledger::{Ledger, Unchecked},
    spread::Spread,
};
use crate::batch_scheduling::{MIN_BATCH, in_flight};
use crate::store::AllowanceAsk;

/// No request waits for a renewal, so renewals are gathered for this long.
const GATHER_RENEWALS: Duration = Duration::from_millis(20);
/// Callers who began together lapse together, so their renewals are sent over this time.
const SPREAD_RENEWALS: Duration = Duration::from_millis(30);

/// The most turns of its worker for which a call waits while more buckets run out.
const GATHER_TURNS: usize = 2;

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
                let lapsing = take(&mut *this.lapsing.lock());
                let mut spread = Spread::new(lapsing.len(), SPREAD_RENEWALS);
                while let Some(part) = spread.next().await {
                    this.refill(&lapsing[part], Bucket::order_renewal).await;
                }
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
            tokio::spawn(async move {
                this.gather_due().await;
                let due = take(&mut *this.due.lock());
                this.refill(&due, Bucket::order).await;
            });
        }
    }

    /// A call costs Redis as much as ten buckets do, so a busy worker's next requests may still join this one.
    async fn gather_due(&self) {
        for _ in 0..GATHER_TURNS {
            let before = self.due.lock().len();
            if before >= in_flight() || in_flight() < MIN_BATCH {
                return;
            }
            tokio::task::yield_now().await;
            if self.due.lock().len() == before {
                return;
            }
        }
    }

    async fn refill(self: &Arc<Self>, buckets: &[Arc<Bucket>], order: fn(&Bucket, Instant) -> Option<Order>) {
        let now = Instant::now();
        let mut orders: Vec<_> = buckets.iter().filter_map(|bucket| Some((bucket, order(bucket, now)?))).collect();
        // The store works out equal asks once, where they are adjacent.
        orders.sort_unstable_by_key(|(_, Order { limit, ask, .. })| {
            (limit.rate.period_us.to_bits(), ask.need, ask.ahead)
        });
        let asks =
            orders.iter().map(|(bucket, it)| AllowanceAsk { key: bucket.key(), rate: it.limit.rate, ask: it.ask });
        let asks: Vec<_> = asks.collect();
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
