//! A tenant's daily quota: answers from its `Share`, has the waiting requests share a call, and returns what is unused.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream};
use jiff::{Timestamp, civil::Date, tz::Offset};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    bucket::tell,
    ledger::{Ledger, Unchecked, unix_time},
    share::Share,
    tenant::MAX_TENANTS,
};
use crate::store::{QuotaAsk, Store, keys};

const SECONDS_A_DAY: u64 = 86_400;
const CONCURRENT_RETURNS: usize = 256;

type Waiter = oneshot::Sender<Result<bool, Unchecked>>;

/// The UTC day that quotas are counted in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Day {
    pub date: Date,
    /// Unix seconds.
    pub ends_at: u64,
    pub left: Duration,
}

impl Day {
    pub fn today() -> Self {
        Self::containing(unix_time())
    }

    fn containing(unix_time: Duration) -> Self {
        let ends_at = (unix_time.as_secs() / SECONDS_A_DAY + 1) * SECONDS_A_DAY;
        let moment = Timestamp::from_second(unix_time.as_secs().cast_signed()).unwrap_or(Timestamp::MAX);
        Self { date: Offset::UTC.to_datetime(moment).date(), ends_at, left: Duration::from_secs(ends_at) - unix_time }
    }
}

pub struct Quota {
    tenant: Arc<str>,
    state: Mutex<State>,
}

struct State {
    date: Date,
    share: Share,
    /// The waiting requests, each with the quota of its own tier.
    waiters: Vec<(Option<u64>, Waiter)>,
    is_refilling: bool,
    is_listed: bool,
}

struct Order {
    key: String,
    ask: QuotaAsk,
    sent: Instant,
    waiters: Vec<Waiter>,
}

impl Quota {
    pub fn new(tenant: Arc<str>) -> Self {
        let today = Day::today();
        let share = Share::new(Instant::now() + today.left);
        let state = State { date: today.date, share, waiters: Vec::new(), is_refilling: false, is_listed: false };
        Self { tenant, state: Mutex::new(state) }
    }

    /// Whether the request passes; `None` if only the store can tell.
    pub fn decide(&self, quota: Option<u64>, now: Instant) -> Option<bool> {
        self.state.lock().share.decide(now, quota)
    }

    /// Spends nothing.
    pub fn is_known_used_up(&self, quota: Option<u64>, now: Instant) -> bool {
        self.state.lock().share.is_known_used_up(now, quota)
    }

    pub async fn ask_store(
        self: &Arc<Self>,
        quota: Option<u64>,
        ledger: &Arc<Ledger>,
        unsettled: &Arc<Unsettled>,
    ) -> Result<bool, Unchecked> {
        let (waiter, decision) = oneshot::channel();
        let was_refilling = {
            let mut state = self.state.lock();
            state.waiters.push((quota, waiter));
            std::mem::replace(&mut state.is_refilling, true)
        };
        if !was_refilling {
            tokio::spawn(self.clone().refill(ledger.clone(), unsettled.clone()));
        }
        decision.await.unwrap_or(Err(Unchecked))
    }

    async fn refill(self: Arc<Self>, ledger: Arc<Ledger>, unsettled: Arc<Unsettled>) {
        while let Some(Order { key, ask, sent, waiters }) = self.next_order(&ledger.store) {
            let answer = ledger.store.take_quota(&key, ask).await.map_err(|error| ledger.tolerate(&error));
            let mut state = self.state.lock();
            let decisions: Vec<_> = match answer {
                Ok(grant) => {
                    let passed = state.share.settle(sent, ask, grant);
                    (0..ask.need).map(|position| Ok(position < passed)).collect()
                }
                Err(Ok(())) => waiters.iter().map(|_| Ok(state.share.decide_in_outage(ask.quota))).collect(),
                Err(Err(unchecked)) => vec![Err(unchecked); waiters.len()],
            };
            if !state.is_listed && !state.share.is_settled() {
                state.is_listed = unsettled.add(self.clone());
            }
            tell(waiters, decisions);
        }
    }

    /// Answers the waiters that the last call also covered, and orders for those who share the first one's quota.
    fn next_order(&self, store: &Store) -> Option<Order> {
        let (now, today) = (Instant::now(), Day::today());
        let mut state = self.state.lock();
        if state.date != today.date {
            let yesterday = self.take_correction(&mut state);
            tokio::spawn(correct(store.clone(), yesterday));
            (state.date, state.share) = (today.date, Share::new(now + today.left));
        }
        state.share.set_day_end(now + today.left);
        let (mut ordered_quota, mut waiters) = (None, Vec::new());
        for (quota, waiter) in std::mem::take(&mut state.waiters).into_iter().filter(|(_, w)| !w.is_closed()) {
            match state.share.decide(now, quota) {
                Some(passes) => tell([waiter], [Ok(passes)]),
                None if *ordered_quota.get_or_insert(quota) == quota => waiters.push(waiter),
                None => state.waiters.push((quota, waiter)),
            }
        }
        state.is_refilling = ordered_quota.is_some();
        let quota = ordered_quota?;
        let key = keys::quota(&self.tenant, state.date);
        let need = u32::try_from(waiters.len()).unwrap_or(u32::MAX);
        let ask = state.share.order(now, quota, need, store.can_reach(&key));
        Some(Order { key, ask, sent: now, waiters })
    }

    fn take_correction(&self, state: &mut State) -> (String, i64) {
        (keys::quota(&self.tenant, state.date), state.share.take_correction())
    }
}

/// The quotas that hold a batch, or have admitted requests that the store has not heard of.
#[derive(Default)]
pub struct Unsettled(Mutex<Vec<Arc<Quota>>>);

impl Unsettled {
    fn add(&self, quota: Arc<Quota>) -> bool {
        let mut quotas = self.0.lock();
        let has_room = quotas.len() < MAX_TENANTS;
        quotas.extend(has_room.then_some(quota));
        has_room
    }

    /// Corrects the store's count for each share that is `due`.
    pub async fn settle(&self, store: &Store, due: impl Fn(&Share) -> bool) {
        let mut corrections = Vec::new();
        let mut quotas = std::mem::take(&mut *self.0.lock());
        quotas.retain(|quota| {
            let mut state = quota.state.lock();
            if due(&state.share) && store.can_reach(&keys::quota(&quota.tenant, state.date)) {
                corrections.push(quota.take_correction(&mut state));
            }
            state.is_listed = !state.share.is_settled();
            state.is_listed
        });
        self.0.lock().append(&mut quotas);
        stream::iter(corrections).for_each_concurrent(CONCURRENT_RETURNS, |owed| correct(store.clone(), owed)).await;
    }
}

async fn correct(store: Store, (key, correction): (String, i64)) {
    let ask = QuotaAsk { quota: None, need: 0, ahead: 0, correction };
    if correction != 0
        && let Err(error) = store.take_quota(&key, ask).await
    {
        tracing::warn!(key, correction, %error, "a quota count may not have been corrected");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_ends_at_midnight_utc() {
        let last_moment = Day::containing(Duration::from_millis(1_767_225_599_750));
        assert_eq!(keys::quota("acme", last_moment.date), "quota:day:acme:2025-12-31");
        assert_eq!((last_moment.ends_at, last_moment.left), (1_767_225_600, Duration::from_millis(250)));
        assert_eq!(Day::containing(Duration::from_secs(1_767_225_600)).date.to_string(), "2026-01-01");
    }
}
