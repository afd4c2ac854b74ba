//! What one instance holds of one tenant's quota for one day or month. No I/O.

use std::time::{Duration, Instant};

use super::pace::Pace;
use crate::store::{QuotaAsk, QuotaGrant};

/// How long a batch may be used. What is left of it then goes back.
const HOLD: Duration = Duration::from_secs(1);
/// How long a used-up quota is believed: other instances may return some, and an operator may reset it.
const REFUSAL_MEMORY: Duration = Duration::from_millis(250);

/// What one request asks of the quota. A tenant's keys may be of different tiers, so each brings its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Want {
    /// `None` is unlimited.
    pub quota: Option<u64>,
    pub cost: u32,
}

#[derive(Debug)]
pub struct Share {
    term_ends: Instant,
    /// The store's count at the latest call, with what is held here.
    count: u64,
    held: u64,
    /// When that call was sent.
    asked: Option<Instant>,
    /// When the count was last read without taking any.
    read: Option<Instant>,
    /// Units admitted while the store was down or refused writes.
    unreported: u64,
    pace: Pace,
}

impl Share {
    pub fn new(term_ends: Instant) -> Self {
        Self { term_ends, count: 0, held: 0, asked: None, read: None, unreported: 0, pace: Pace::default() }
    }

    /// Whether a request passes; `None` means that the store must be asked.
    pub fn decide(&mut self, now: Instant, want: Want) -> Option<bool> {
        if self.is_used_up(want) {
            return self.is_known_used_up(now, want).then_some(false);
        }
        (self.held >= want.cost.into() && self.is_within(now, HOLD)).then(|| {
            self.held -= u64::from(want.cost);
            self.pace.count(want.cost);
            true
        })
    }

    pub fn is_known_used_up(&self, now: Instant, want: Want) -> bool {
        self.is_used_up(want) && self.is_within(now, REFUSAL_MEMORY)
    }

    /// Follows the system's clock when it is stepped.
    pub fn set_term_end(&mut self, term_ends: Instant) {
        self.term_ends = term_ends;
    }

    /// What to ask the store. Unless `is_reachable`, the correction is kept for a call more likely to arrive.
    pub fn order(&mut self, now: Instant, Want { quota, cost }: Want, need: u32, is_reachable: bool) -> QuotaAsk {
        let correction = if is_reachable { self.take_correction() } else { 0 };
        // The store must not grant what this instance has used without telling it.
        let untold = self.unreported.saturating_sub(self.held);
        let quota = quota.map(|quota| quota.saturating_sub(untold));
        QuotaAsk { quota, need, cost, ahead: self.pace.forecast(now, HOLD), correction }
    }

    /// Takes in the store's answer, and returns how many of the waiting requests pass.
    pub fn settle(&mut self, sent: Instant, ask: QuotaAsk, grant: QuotaGrant) -> u32 {
        let passed = (grant.granted / u64::from(ask.cost)).min(ask.need.into()) as u32;
        self.held = self.held.saturating_add(grant.granted - u64::from(passed) * u64::from(ask.cost));
        self.count = grant.count;
        self.asked = Some(sent);
        self.pace.count(passed.saturating_mul(ask.cost));
        passed
    }

    /// Whether the store's last figure is missing, or too old to count on from if a newer one can be had.
    pub fn wants_count(&self, now: Instant) -> bool {
        self.asked.max(self.read).is_none_or(|at| now >= at + HOLD)
    }

    /// Takes in the count of a store that can be read but not written.
    pub fn set_count(&mut self, now: Instant, count: u64) {
        (self.count, self.read) = (count, Some(now));
    }

    /// Counts on from the last figure that the store gave, on this instance alone.
    pub fn decide_in_outage(&mut self, want: Want) -> bool {
        let passes = !self.is_used_up(want);
        self.unreported = self.unreported.saturating_add(if passes { want.cost.into() } else { 0 });
        passes
    }

    /// Undoes a pass, for a request that another limit refused.
    pub fn give_back(&mut self, cost: u32) {
        let untold = self.unreported.min(cost.into());
        self.unreported -= untold;
        self.held = self.held.saturating_add(u64::from(cost) - untold);
    }

    pub fn has_unreported(&self) -> bool {
        self.unreported > 0
    }

    pub fn is_settled(&self) -> bool {
        self.held == 0 && self.unreported == 0
    }

    pub fn has_lapsed(&self, now: Instant) -> bool {
        !self.is_within(now, HOLD)
    }

    /// Gives up the batch, and returns what to add to the store's count. It must be sent no more than once.
    pub fn take_correction(&mut self) -> i64 {
        self.count = self.used();
        std::mem::take(&mut self.unreported).wrapping_sub(std::mem::take(&mut self.held)).cast_signed()
    }

    /// Takes back a correction that the store has certainly not applied.
    pub fn put_back(&mut self, correction: i64) {
        let owed = if correction > 0 { &mut self.unreported } else { &mut self.held };
        *owed = owed.saturating_add(correction.unsigned_abs());
        self.count = self.count.saturating_add_signed(-correction);
    }

    fn used(&self) -> u64 {
        self.count.saturating_sub(self.held).saturating_add(self.unreported)
    }

    fn is_used_up(&self, Want { quota, cost }: Want) -> bool {
        quota.is_some_and(|quota| self.used().saturating_add(cost.into()) > quota)
    }

    fn is_within(&self, now: Instant, age: Duration) -> bool {
        now < self.term_ends && self.asked.is_some_and(|asked| now < asked + age)
    }
}
