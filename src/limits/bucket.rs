//! One rate limit for one caller: its `Allowance`, and the requests that wait for more.

use std::{
    cell::RefCell,
    sync::{Arc, Weak},
    time::Instant,
};

use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};
use smallvec::SmallVec;
use tokio::sync::oneshot;

use super::{
    allowance::{Allowance, Decision, Limit, Order, Payment, Wait},
    ledger::{Ledger, Unchecked, unix_time},
};
use crate::shortcut::Shortcut;
use crate::store::{gcra::Grant, keys};

/// About 200,000 buckets. One that is evicted loses only its batch: the count is in the store.
const MAX_BYTES: u64 = 64 << 20;
const BYTES_BESIDE_THE_KEY: usize = size_of::<Bucket>() + 80;

type Waiter = oneshot::Sender<Result<Decision, Unchecked>>;

/// A bucket, and where its owner ends in its key.
pub type BucketShortcut = Shortcut<(Weak<Bucket>, u32)>;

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

    /// The bucket whose key goes on with what `write_owner` appends, and ends with the parts of `ending`.
    /// A `shortcut` must always be used with one owner for one ending.
    #[inline]
    pub fn get(
        &self,
        write_owner: impl FnOnce(&mut String),
        ending: &[&str],
        shortcut: Option<&BucketShortcut>,
        limit: Limit,
        now: Instant,
    ) -> Arc<Bucket> {
        thread_local!(static KEY: RefCell<String> = const { RefCell::new(String::new()) });
        let if_same = |(bucket, owner_end): &(Weak<Bucket>, u32)| {
            let bucket = bucket.upgrade()?;
            let own = bucket.key.as_bytes().get(*owner_end as usize..)?;
            ending.iter().try_fold(own, |rest, part| rest.strip_prefix(part.as_bytes()))?.is_empty().then_some(bucket)
        };
        shortcut.and_then(|shortcut| shortcut.follow(now, if_same)).unwrap_or_else(|| {
            KEY.with_borrow_mut(|key| {
                key.clear();
                key.push_str(keys::RATE_LIMIT);
                write_owner(key);
                let owner_end = key.len() as u32;
                key.extend(ending.iter().copied());
                let bucket = self.0.get(key.as_str()).unwrap_or_else(|| self.create(key.as_str().into(), limit, now));
                shortcut.inspect(|shortcut| shortcut.keep(now, (Arc::downgrade(&bucket), owner_end)));
                bucket
            })
        })
    }

    fn create(&self, key: Arc<str>, limit: Limit, now: Instant) -> Arc<Bucket> {
        let state = State { allowance: Allowance::new(limit, now), waiters: SmallVec::new(), is_refilling: false };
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
    /// Each with its cost. An order under way is for the first of them.
    waiters: SmallVec<[(u32, Waiter); 1]>,
    is_refilling: bool,
}

impl Bucket {
    /// `None` if only the store can tell. Beside it, whether the caller must now see to a renewal.
    pub fn decide(&self, limit: Limit, cost: u32, now: Instant) -> (Option<Decision>, bool) {
        let mut state = self.state.lock();
        state.allowance.follow(limit);
        (state.allowance.decide(now, cost), state.allowance.claim_renewal(now))
    }

    pub fn known_refusal(&self, limit: Limit, cost: u32, now: Instant) -> Option<Wait> {
        let mut state = self.state.lock();
        state.allowance.follow(limit);
        state.allowance.known_refusal(now, cost)
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    /// Adds a request to those that wait for the store. True if the caller must now see to a refill.
    pub fn add_waiter(&self, cost: u32, waiter: Waiter) -> bool {
        let mut state = self.state.lock();
        state.waiters.push((cost, waiter));
        !std::mem::replace(&mut state.is_refilling, true)
    }

    /// Answers the waiters that the last call also covered, and orders for those of the first one's cost.
    /// `None` ends the refill.
    pub fn order(&self, now: Instant) -> Option<Order> {
        let mut state = self.state.lock();
        state.answer_waiters(now).then(|| {
            let cost = state.waiters[0].0;
            state.waiters.sort_by_key(|(own, _)| *own != cost);
            let need = state.waiters.partition_point(|(own, _)| *own == cost);
            state.allowance.order(now, u32::try_from(need).unwrap_or(u32::MAX), cost)
        })
    }

    /// `None` if a refill has brought a new batch meanwhile, or is under way.
    pub fn order_renewal(&self, now: Instant) -> Option<Order> {
        let mut state = self.state.lock();
        let is_due = state.allowance.awaits_renewal() && !std::mem::replace(&mut state.is_refilling, true);
        is_due.then(|| state.allowance.order(now, 0, 1))
    }

    /// Answers the waiters that `order` was for. An error says whether this instance may go by its own count.
    /// True if others have come meanwhile who need a further refill.
    pub fn settle(&self, order: Order, answer: Result<Grant, Result<(), Unchecked>>) -> bool {
        let (mut state, now) = (self.state.lock(), Instant::now());
        let State { allowance, waiters, .. } = &mut *state;
        let ordered_for = waiters.drain(..order.ask.need as usize).map(|(_, waiter)| waiter);
        match answer {
            Ok(grant) => tell(ordered_for, allowance.settle(now, order, grant).map(Ok)),
            Err(Ok(())) => {
                let now_us = unix_time().as_micros() as u64;
                tell(ordered_for, allowance.decide_in_outage(now_us, order).map(Ok));
            }
            Err(Err(unchecked)) => tell(ordered_for, std::iter::repeat(Err(unchecked))),
        }
        state.answer_waiters(now)
    }

    /// Undoes a `Pass` for a request that another limit refused.
    pub async fn give_back(&self, ledger: &Ledger, limit: Limit, cost: u32, paid: Payment) {
        let refund_us = paid.refund_us(limit.rate, cost, Instant::now());
        if !matches!(paid, Payment::Store { .. }) || ledger.store.return_allowance(&self.key, refund_us).await.is_ok() {
            self.state.lock().allowance.give_back(paid, cost, refund_us);
        }
    }
}

impl State {
    /// Answers those that need no call to the store, and returns whether any are left.
    fn answer_waiters(&mut self, now: Instant) -> bool {
        for (cost, waiter) in std::mem::take(&mut self.waiters).into_iter().filter(|(_, waiter)| !waiter.is_closed()) {
            match self.allowance.decide(now, cost) {
                Some(decision) => tell([waiter], [Ok(decision)]),
                None => self.waiters.push((cost, waiter)),
            }
        }
        self.is_refilling = !self.waiters.is_empty();
        self.is_refilling
    }
}

pub fn tell<T>(waiters: impl IntoIterator<Item = oneshot::Sender<T>>, answers: impl IntoIterator<Item = T>) {
    for (waiter, answer) in waiters.into_iter().zip(answers) {
        // Fails only when the client has hung up.
        let _ = waiter.send(answer);
    }
}
