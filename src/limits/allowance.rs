//! What one instance knows of one rate limit's bucket: the batch it holds and the refusal it remembers. No I/O.
//!
//! Every request is paid for in the store before it passes, and a batch lapses within a second, which bounds what
//! passes. Batches come only out of the top tenth of the bucket, which bounds what lapsed batches can cost a caller.

use std::time::{Duration, Instant};

use super::pace::Pace;
use crate::store::gcra::{self, Ask, Grant, Rate};

/// How long a batch may be used, counted from before it was asked for.
const HOLD: Duration = Duration::from_millis(900);
/// A batch that is used this close to its lapse is replaced ahead of time, so that no request waits for the store.
const RENEWAL_WINDOW: Duration = Duration::from_millis(150);
/// Batches come out of the top 1/n of the bucket.
const HEADROOM_SHARE: u32 = 10;
/// A long refusal is checked again this often, in case allowance was returned or the key deleted.
const MAX_REFUSAL_MEMORY: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limit {
    pub rate: Rate,
    /// Nothing is taken ahead.
    pub exact: bool,
}

impl Limit {
    /// The largest batch. It is also at most what refills during `HOLD`, so the bucket has regained it when it lapses.
    fn headroom(self) -> u32 {
        let refilled = (HOLD.as_secs_f64() * 1e6 / self.rate.period_us) as u32;
        if self.exact { 0 } else { (self.rate.burst / HEADROOM_SHARE).min(refilled) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    Pass { remaining: u32, reset: u64, paid: Payment },
    Refuse(Wait),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Wait {
    pub retry_after: Duration,
    pub reset: u64,
}

/// Where a request's allowance came from, which is where it goes back to if another limit refuses the request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Payment {
    Batch { lapses: Instant },
    Store,
    Outage,
}

/// A call to the store that is under way.
#[derive(Debug, Clone, Copy)]
pub struct Order {
    pub limit: Limit,
    pub ask: Ask,
    sent: Instant,
}

#[derive(Debug)]
pub struct Allowance {
    limit: Limit,
    held: u32,
    lapses: Instant,
    may_renew: bool,
    /// What the store had left after the latest call.
    left_in_store: u32,
    /// When the bucket is full again, in Unix seconds.
    reset: u64,
    refusal: Option<Remembered>,
    pace: Pace,
    /// The arrival time of the bucket that stands in while the store is down.
    outage_arrival_us: u64,
}

#[derive(Debug, Clone, Copy)]
struct Remembered {
    /// When the refusal is forgotten: no later than the store would let a request pass.
    until: Instant,
    /// When the client is told to retry: no earlier than the store would let a request pass.
    retry_at: Instant,
}

impl Allowance {
    pub fn new(limit: Limit, now: Instant) -> Self {
        Self {
            limit,
            held: 0,
            lapses: now,
            may_renew: false,
            left_in_store: 0,
            reset: 0,
            refusal: None,
            pace: Pace::default(),
            outage_arrival_us: 0,
        }
    }

    /// Forgets what was learnt under another limit.
    pub fn follow(&mut self, limit: Limit) {
        if self.limit != limit {
            (self.limit, self.held, self.refusal) = (limit, 0, None);
        }
    }

    /// `None` means that the store must be asked.
    pub fn decide(&mut self, now: Instant) -> Option<Decision> {
        if self.held > 0 && now < self.lapses {
            self.held -= 1;
            self.pace.count(1);
            let (remaining, paid) = (self.left_in_store + self.held, Payment::Batch { lapses: self.lapses });
            return Some(Decision::Pass { remaining, reset: self.reset, paid });
        }
        self.known_refusal(now).map(Decision::Refuse)
    }

    /// True once for each batch that is about to lapse. The renewal is an order for no waiting request.
    pub fn claim_renewal(&mut self, now: Instant) -> bool {
        let is_lapsing = self.held > 0 && now < self.lapses && self.lapses <= now + RENEWAL_WINDOW;
        is_lapsing && std::mem::take(&mut self.may_renew)
    }

    /// Spends nothing.
    pub fn known_refusal(&self, now: Instant) -> Option<Wait> {
        let refusal = self.refusal.filter(|refusal| now < refusal.until)?;
        Some(Wait { retry_after: refusal.retry_at.saturating_duration_since(now), reset: self.reset })
    }

    pub fn order(&mut self, now: Instant, need: u32) -> Order {
        let headroom = self.limit.headroom();
        let ahead = self.pace.forecast(now, HOLD).min(headroom);
        Order { limit: self.limit, ask: Ask { need, ahead, reserve: self.limit.rate.burst - headroom }, sent: now }
    }

    /// Takes in the store's answer, and decides the requests that the order was for, in their order.
    pub fn settle(&mut self, now: Instant, order: Order, grant: Grant) -> impl Iterator<Item = Decision> + use<> {
        let Order { limit, ask, sent } = order;
        let is_empty_renewal = ask.need == 0 && grant.granted == 0;
        if limit == self.limit && !is_empty_renewal {
            self.held = grant.granted.saturating_sub(ask.need).min(ask.ahead);
            (self.lapses, self.may_renew) = (sent + HOLD, true);
            self.left_in_store = limit.rate.remaining(grant.debt_us).min(limit.rate.burst - self.held);
            // A reset shown while the batch lasts must not lie in the past.
            let lapse_us = if self.held > 0 { grant.now_us.saturating_add(HOLD.as_micros() as u64) } else { 0 };
            self.reset = unix_seconds(grant.arrival_us().max(lapse_us));
            let wait = limit.rate.wait(grant.debt_us);
            let refusal = Remembered { until: sent + wait.min(MAX_REFUSAL_MEMORY), retry_at: now + wait };
            self.refusal = (!wait.is_zero()).then_some(refusal);
            self.pace.count(grant.granted.min(ask.need));
        }
        decisions(limit.rate, ask.need, grant, Payment::Store)
    }

    /// Applies the same limit to this instance alone.
    pub fn decide_in_outage(&mut self, now_us: u64, need: u32) -> impl Iterator<Item = Decision> + use<> {
        let grant = gcra::take(self.outage_arrival_us, now_us, self.limit.rate, Ask { need, ahead: 0, reserve: 0 });
        self.outage_arrival_us = grant.arrival_us();
        decisions(self.limit.rate, need, grant, Payment::Outage)
    }

    /// Undoes a `Pass`. The caller returns a `Payment::Store` to the store first.
    pub fn give_back(&mut self, paid: Payment) {
        match paid {
            Payment::Batch { lapses } if lapses == self.lapses => self.held += 1,
            Payment::Batch { .. } => {}
            Payment::Store => self.refusal = None,
            Payment::Outage => {
                self.outage_arrival_us = self.outage_arrival_us.saturating_sub(self.limit.rate.refund_us());
            }
        }
    }
}

fn decisions(rate: Rate, need: u32, grant: Grant, paid: Payment) -> impl Iterator<Item = Decision> {
    let (left, reset) = (rate.remaining(grant.debt_us), unix_seconds(grant.arrival_us()));
    (1..=need).map(move |position| match grant.granted.checked_sub(position) {
        Some(unspent) => Decision::Pass { remaining: left.saturating_add(unspent), reset, paid },
        None => Decision::Refuse(Wait { retry_after: rate.wait(grant.debt_us), reset }),
    })
}

fn unix_seconds(micros: u64) -> u64 {
    micros.div_ceil(1_000_000)
}
