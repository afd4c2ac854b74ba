//! One of a tenant's quotas: answers from its `Share`, has the waiting requests share a call, and returns what is unused.

mod unsettled;

use std::{sync::Arc, time::Instant};

use jiff::civil::Date;
use parking_lot::Mutex;
use tokio::sync::oneshot;

pub use self::unsettled::Unsettled;
pub use super::share::Want;
use super::{
    bucket::tell,
    ledger::{Ledger, Unchecked},
    share::Share,
    term::Period,
};
use crate::store::{Failure, QuotaAsk, QuotaGrant, Store, StoreError};

type Waiter = oneshot::Sender<Result<Decision, Unchecked>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    /// With the first day of the term that was charged.
    Pass(Date),
    Refuse,
}

pub struct Quota {
    tenant: Arc<str>,
    period: Period,
    state: Mutex<State>,
    /// Held during a call to the store, so that no answer is read while a correction is in doubt.
    calling: tokio::sync::Mutex<()>,
}

struct State {
    date: Date,
    share: Share,
    waiters: Vec<(Want, Waiter)>,
    is_refilling: bool,
    is_listed: bool,
}

struct Order {
    key: String,
    want: Want,
    ask: QuotaAsk,
    sent: Instant,
    waiters: Vec<Waiter>,
}

impl Quota {
    pub fn new(tenant: Arc<str>, period: Period) -> Self {
        let term = period.current();
        Self::of_term(tenant, period, term.date, Share::new(Instant::now() + term.left))
    }

    fn of_term(tenant: Arc<str>, period: Period, date: Date, share: Share) -> Self {
        let state = State { date, share, waiters: Vec::new(), is_refilling: false, is_listed: false };
        Self { tenant, period, state: Mutex::new(state), calling: tokio::sync::Mutex::default() }
    }

    /// `None` if only the store can tell.
    pub fn decide(&self, want: Want, now: Instant) -> Option<Decision> {
        let mut state = self.state.lock();
        // The store has just failed to take the count, and the next correction will show whether it does again.
        if self.is_only_billed(want) && state.is_listed && state.share.has_unreported() {
            return Some(state.decide_in_outage(want));
        }
        state.decide(now, want)
    }

    /// A month without a quota is counted only for the bill, which is no reason to refuse a request.
    fn is_only_billed(&self, want: Want) -> bool {
        self.period == Period::Month && want.quota.is_none()
    }

    /// Undoes a `Pass`, unless its term has ended meanwhile.
    pub fn give_back(self: &Arc<Self>, date: Date, cost: u32, unsettled: &Unsettled) {
        let mut state = self.state.lock();
        if state.date == date {
            state.share.give_back(cost);
            self.list(&mut state, unsettled);
        }
    }

    fn list(self: &Arc<Self>, state: &mut State, unsettled: &Unsettled) {
        if !state.is_listed && !state.share.is_settled() {
            state.is_listed = unsettled.add(self.clone());
        }
    }

    fn key(&self, state: &State) -> String {
        self.period.key(&self.tenant, state.date)
    }

    /// Spends nothing.
    pub fn is_known_used_up(&self, want: Want, now: Instant) -> bool {
        self.state.lock().share.is_known_used_up(now, want)
    }

    pub async fn ask_store(
        self: &Arc<Self>,
        want: Want,
        ledger: &Arc<Ledger>,
        unsettled: &Arc<Unsettled>,
    ) -> Result<Decision, Unchecked> {
        let (waiter, decision) = oneshot::channel();
        let was_refilling = {
            let mut state = self.state.lock();
            state.waiters.push((want, waiter));
            std::mem::replace(&mut state.is_refilling, true)
        };
        if !was_refilling {
            tokio::spawn(self.clone().refill(ledger.clone(), unsettled.clone()));
        }
        decision.await.unwrap_or(Err(Unchecked))
    }

    async fn refill(self: Arc<Self>, ledger: Arc<Ledger>, unsettled: Arc<Unsettled>) {
        loop {
            let _one_at_a_time = self.calling.lock().await;
            let Some(Order { key, want, ask, sent, waiters }) = self.next_order(&ledger.store, &unsettled) else {
                return;
            };
            let answer = self.take(&ledger.store, &key, ask).await;
            let is_only_billed = self.is_only_billed(want);
            let answer = answer.map_err(|failure| match ledger.tolerate(&failure.error) {
                Err(Unchecked) if is_only_billed => Ok(()),
                tolerated => tolerated,
            });
            if answer == Err(Ok(())) && !is_only_billed {
                self.read_count(&ledger.store, &key).await;
            }
            let mut state = self.state.lock();
            let decisions: Vec<_> = match answer {
                Ok(grant) => {
                    let passed = state.share.settle(sent, ask, grant);
                    (0..ask.need).map(|position| Ok(state.decision(position < passed))).collect()
                }
                Err(Ok(())) => waiters.iter().map(|_| Ok(state.decide_in_outage(want))).collect(),
                Err(Err(unchecked)) => vec![Err(unchecked); waiters.len()],
            };
            self.list(&mut state, &unsettled);
            tell(waiters, decisions);
        }
    }

    /// Keeps a correction that has certainly not been applied, for a later call.
    async fn take(&self, store: &Store, key: &str, ask: QuotaAsk) -> Result<QuotaGrant, Failure> {
        let answer = store.take_quota(key, ask).await;
        match &answer {
            Err(Failure { is_deferred: true, .. }) => self.state.lock().share.put_back(ask.correction),
            Err(Failure { error: StoreError::Malformed(_), .. }) if self.period == Period::Month => {
                self.state.lock().share.put_back(ask.correction);
            }
            Err(Failure { error, .. }) if ask.correction != 0 => {
                tracing::warn!(key, correction = ask.correction, %error, "a quota count may not have been corrected");
            }
            _ => {}
        }
        answer
    }

    /// A store that refuses writes still knows what the term has used so far.
    async fn read_count(&self, store: &Store, key: &str) {
        let now = Instant::now();
        let is_wanted = self.state.lock().share.wants_count(now);
        if is_wanted
            && store.can_reach(key)
            && let Ok(count) = store.quota_used(key).await
        {
            self.state.lock().share.set_count(now, count);
        }
    }

    /// Gives up the batch, and tells the store of the requests that it has not heard of.
    async fn correct(&self, store: &Store) {
        let _one_at_a_time = self.calling.lock().await;
        let (key, correction) = {
            let mut state = self.state.lock();
            (self.key(&state), state.share.take_correction())
        };
        if correction != 0 {
            self.take(store, &key, QuotaAsk::correcting(correction)).await.ok();
        }
    }

    /// Answers the waiters that the last call also covered, and orders for those who want what the first one does.
    fn next_order(&self, store: &Store, unsettled: &Unsettled) -> Option<Order> {
        let (now, term) = (Instant::now(), self.period.current());
        let mut state = self.state.lock();
        if state.date != term.date {
            let share = std::mem::replace(&mut state.share, Share::new(now + term.left));
            let date = std::mem::replace(&mut state.date, term.date);
            if !share.is_settled() {
                unsettled.add(Arc::new(Self::of_term(self.tenant.clone(), self.period, date, share)));
            }
        }
        state.share.set_term_end(now + term.left);
        let (mut ordered, mut waiters) = (None, Vec::new());
        for (want, waiter) in std::mem::take(&mut state.waiters).into_iter().filter(|(_, w)| !w.is_closed()) {
            match state.decide(now, want) {
                Some(decision) => tell([waiter], [Ok(decision)]),
                None if *ordered.get_or_insert(want) == want => waiters.push(waiter),
                None => state.waiters.push((want, waiter)),
            }
        }
        state.is_refilling = ordered.is_some();
        let (want, key) = (ordered?, self.key(&state));
        let need = u32::try_from(waiters.len()).unwrap_or(u32::MAX);
        let ask = state.share.order(now, want, need, store.can_reach(&key));
        Some(Order { key, want, ask, sent: now, waiters })
    }
}

impl State {
    fn decision(&self, passes: bool) -> Decision {
        if passes { Decision::Pass(self.date) } else { Decision::Refuse }
    }

    fn decide(&mut self, now: Instant, want: Want) -> Option<Decision> {
        self.share.decide(now, want).map(|passes| self.decision(passes))
    }

    fn decide_in_outage(&mut self, want: Want) -> Decision {
        let passes = self.share.decide_in_outage(want);
        self.decision(passes)
    }
}
