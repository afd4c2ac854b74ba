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
/// For this long, what a request has paid comes back in full. With `HOLD` it makes the second by which a window may run ahead.
const FULL_REFUND: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limit {
    pub rate: Rate,
    /// Nothing is taken ahead.
    pub exact: bool,
    /// Of any request that the bucket can serve. Batches leave room for one such.
    pub largest_cost: u32,
}

impl Limit {
    /// The largest batch. It is also at most what refills during `HOLD`, so the bucket has regained it when it lapses.
    fn headroom(self) -> u32 {
        let refilled = (HOLD.as_secs_f64() * 1e6 / self.rate.period_us) as u32;
        let spare = self.rate.burst.saturating_sub(self.largest_cost);
        if self.exact { 0 } else { (self.rate.burst / HEADROOM_SHARE).min(refilled).min(spare) }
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
    Store { at: Instant },
    Outage { at: Instant },
}

impl Payment {
    /// A late refund leaves out what the bucket has regained meanwhile, or held-back requests could build a second burst.
    pub fn refund_us(self, rate: Rate, cost: u32, now: Instant) -> u64 {
        let (Self::Store { at } | Self::Outage { at }) = self else { return 0 };
        rate.refund_us(cost).saturating_sub(now.saturating_duration_since(at + FULL_REFUND).as_micros() as u64)
    }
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
    debt: Option<Debt>,
    pace: Pace,
    /// The arrival time of the bucket that stands in while the store is down.
    outage_arrival_us: u64,
}

/// How long the bucket needed to fill up, at some moment during the latest call.
#[derive(Debug, Clone, Copy)]
struct Debt {
    micros: u64,
    sent: Instant,
    answered: Instant,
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
            debt: None,
            pace: Pace::default(),
            outage_arrival_us: 0,
        }
    }

    /// Forgets what was learnt under another limit.
    pub fn follow(&mut self, limit: Limit) {
        if self.limit != limit {
            (self.limit, self.held, self.debt) = (limit, 0, None);
        }
    }

    /// `None` means that the store must be asked.
    pub fn decide(&mut self, now: Instant, cost: u32) -> Option<Decision> {
        if self.usable(now) >= cost {
            self.held -= cost;
            self.pace.count(cost);
            let (remaining, paid) =
                (self.left_in_store.saturating_add(self.held), Payment::Batch { lapses: self.lapses });
            return Some(Decision::Pass { remaining, reset: self.reset, paid });
        }
        self.known_refusal(now, cost).map(Decision::Refuse)
    }

    /// True once for each batch that is about to lapse. The renewal is an order for no waiting request.
    pub fn claim_renewal(&mut self, now: Instant) -> bool {
        let is_lapsing = self.held > 0 && now < self.lapses && self.lapses <= now + RENEWAL_WINDOW;
        is_lapsing && std::mem::take(&mut self.may_renew)
    }

    /// False once a batch has come since the renewal was claimed.
    pub fn awaits_renewal(&self) -> bool {
        !self.may_renew
    }

    /// Spends nothing.
    pub fn known_refusal(&self, now: Instant, cost: u32) -> Option<Wait> {
        let lacking = cost.checked_sub(self.usable(now)).filter(|lacking| *lacking > 0)?;
        let (Debt { micros, sent, answered }, rate) = (self.debt?, self.limit.rate);
        // It is believed no longer, and the client is told to wait no less, than the store would refuse.
        // Another worker may have read `now` before that call was sent.
        let is_refused = now.max(sent) < sent + rate.wait(micros, lacking).min(MAX_REFUSAL_MEMORY);
        let retry_after = || (answered + rate.wait(micros, cost)).saturating_duration_since(now);
        is_refused.then(|| Wait { retry_after: retry_after(), reset: self.reset })
    }

    /// For `need` requests of one cost. A rest of the batch that is too small for one goes toward the first.
    pub fn order(&mut self, now: Instant, need: u32, cost: u32) -> Order {
        let headroom = self.limit.headroom();
        let ahead = self.pace.forecast(now, HOLD).min(headroom);
        let credit = if need > 0 { self.usable(now).min(cost - 1) } else { 0 };
        self.held -= credit;
        let ask = Ask { need, cost, credit, ahead, reserve: self.limit.rate.burst - headroom };
        Order { limit: self.limit, ask, sent: now }
    }

    /// Takes in the store's answer, and decides the requests that the order was for, in their order.
    pub fn settle(&mut self, now: Instant, order: Order, grant: Grant) -> impl Iterator<Item = Decision> + use<> {
        let Order { limit, ask, sent } = order;
        let is_empty_renewal = ask.need == 0 && grant.granted == 0;
        if limit == self.limit && !is_empty_renewal {
            let passed = ask.paid_for(grant.granted);
            if grant.granted == 0 {
                self.held = self.usable(now).saturating_add(ask.credit).min(limit.rate.burst);
            } else {
                self.held = ask.left_after(grant.granted, passed).min(ask.ahead);
                (self.lapses, self.may_renew) = (sent + HOLD, true);
            }
            self.left_in_store = limit.rate.remaining(grant.debt_us).min(limit.rate.burst - self.held);
            // A reset shown while the batch lasts must not lie in the past.
            let lapse_us = if self.held > 0 { grant.now_us.saturating_add(HOLD.as_micros() as u64) } else { 0 };
            self.reset = unix_seconds(grant.arrival_us().max(lapse_us));
            self.debt = Some(Debt { micros: grant.debt_us, sent, answered: now });
            self.pace.count(passed.saturating_mul(ask.cost));
        }
        decisions(limit.rate, ask, grant, Payment::Store { at: sent })
    }

    /// Applies the same limit to this instance alone.
    pub fn decide_in_outage(&mut self, now_us: u64, order: Order) -> impl Iterator<Item = Decision> + use<> {
        let ask = Ask { ahead: 0, reserve: 0, credit: 0, ..order.ask };
        let grant = gcra::take(self.outage_arrival_us, now_us, self.limit.rate, ask);
        self.outage_arrival_us = grant.arrival_us();
        decisions(self.limit.rate, ask, grant, Payment::Outage { at: order.sent })
    }

    /// Undoes a `Pass`. The caller returns a `Payment::Store` to the store first.
    pub fn give_back(&mut self, paid: Payment, cost: u32, refund_us: u64) {
        match paid {
            Payment::Batch { lapses } if lapses == self.lapses => self.held = self.held.saturating_add(cost),
            Payment::Batch { .. } => {}
            Payment::Store { .. } => self.debt = None,
            Payment::Outage { .. } => self.outage_arrival_us = self.outage_arrival_us.saturating_sub(refund_us),
        }
    }

    fn usable(&self, now: Instant) -> u32 {
        if now < self.lapses { self.held } else { 0 }
    }
}

fn decisions(rate: Rate, ask: Ask, grant: Grant, paid: Payment) -> impl Iterator<Item = Decision> {
    let (left, reset) = (rate.remaining(grant.debt_us), unix_seconds(grant.arrival_us()));
    let passed = ask.paid_for(grant.granted);
    (1..=ask.need).map(move |position| match position <= passed {
        true => Decision::Pass { remaining: left.saturating_add(ask.left_after(grant.granted, position)), reset, paid },
        false => Decision::Refuse(Wait { retry_after: rate.wait(grant.debt_us, ask.cost), reset }),
    })
}

fn unix_seconds(micros: u64) -> u64 {
    micros.div_ceil(1_000_000)
}
