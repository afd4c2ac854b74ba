//! The arithmetic of GCRA. `scripts/take_allowance.lua` is the same function, run inside Redis.

use std::time::Duration;

/// The longest that a bucket may take to refill, which keeps arrival times exact in a Lua number.
const MAX_REFILL_US: f64 = 1e15;

/// How fast a bucket refills, and how much it holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rate {
    /// Microseconds from one request to the next; not whole, or high rates would be rounded far down.
    pub period_us: f64,
    pub burst: u32,
}

impl Rate {
    /// `requests` must be positive.
    pub fn new(requests: f64, window: Duration, burst: u32) -> Self {
        let period_us = window.as_secs_f64() * 1e6 / requests;
        Self { period_us: period_us.min(MAX_REFILL_US / f64::from(burst.max(1))), burst }
    }

    /// What is left in a bucket that needs `debt_us` to fill up.
    pub fn remaining(self, debt_us: u64) -> u32 {
        (f64::from(self.burst) - (debt_us as f64 / self.period_us).ceil()) as u32
    }

    /// How long until that bucket lets a request of this cost pass.
    pub fn wait(self, debt_us: u64, cost: u32) -> Duration {
        let allowed_debt = f64::from(self.burst.saturating_sub(cost)) * self.period_us;
        Duration::from_micros((debt_us as f64 - allowed_debt).ceil() as u64)
    }

    /// The time that one returned request gives back, rounded against the caller.
    pub fn refund_us(self, cost: u32) -> u64 {
        (self.period_us * f64::from(cost)) as u64
    }
}

/// How much allowance an instance wants from a bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ask {
    /// Requests that are waiting.
    pub need: u32,
    /// The units that each of them uses, at least 1.
    pub cost: u32,
    /// Units that the instance already holds toward the first of them; less than `cost`.
    pub credit: u32,
    /// Units wanted beyond them.
    pub ahead: u32,
    /// What must stay in the bucket after anything is taken ahead.
    pub reserve: u32,
}

impl Ask {
    /// How many of the waiting requests `units` pay for, with the credit.
    pub fn paid_for(self, units: u32) -> u32 {
        let requests = (u64::from(units) + u64::from(self.credit)) / u64::from(self.cost);
        requests.min(self.need.into()) as u32
    }

    /// What is left of `units` and the credit after that many requests.
    pub fn left_after(self, units: u32, requests: u32) -> u32 {
        (u64::from(units) + u64::from(self.credit)).saturating_sub(u64::from(requests) * u64::from(self.cost)) as u32
    }
}

/// A bucket's answer to an [`Ask`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Grant {
    /// Units.
    pub granted: u32,
    /// How long the bucket now needs to fill up.
    pub debt_us: u64,
    /// The store's clock, in Unix microseconds.
    pub now_us: u64,
}

impl Grant {
    /// The bucket's new theoretical arrival time.
    pub fn arrival_us(self) -> u64 {
        self.now_us.saturating_add(self.debt_us)
    }
}

pub fn take(arrival_us: u64, now_us: u64, rate: Rate, ask: Ask) -> Grant {
    // A debt run up under a slower rate, or a clock that stepped back, empties the bucket and no more.
    let empty_us = (f64::from(rate.burst) * rate.period_us).ceil() as u64;
    let debt_us = arrival_us.saturating_sub(now_us).min(empty_us);
    let available = rate.remaining(debt_us);
    let passing = ask.paid_for(available);
    let needed = (u64::from(passing) * u64::from(ask.cost)).saturating_sub(ask.credit.into()) as u32;
    let ahead = if passing == ask.need { ask.ahead.min((available - needed).saturating_sub(ask.reserve)) } else { 0 };
    let granted = needed + ahead;
    Grant { granted, debt_us: debt_us + (f64::from(granted) * rate.period_us).ceil() as u64, now_us }
}
