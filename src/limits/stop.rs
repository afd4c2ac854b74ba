//! Why the limits refuse a request, and what its reply and the metrics say of that.

use std::time::Duration;

use super::{
    Demand, LimitHeaders, Verdict,
    ledger::{Unchecked, unix_time},
    term::Period,
};
use crate::envelope::{ErrorKind, Refusal};

/// No wait helps a cost that never fits, but a changed plan would be known by then.
const WAIT_FOR_NEW_PLAN: Duration = Duration::from_secs(60);

pub enum Stop {
    Rate(LimitHeaders),
    NeverFits {
        cost: u32,
        burst: u32,
        rate: f64,
    },
    /// With the figure for `X-RateLimit-Limit`.
    Quota(UsedUp, f64),
    Unchecked,
}

#[derive(Clone, Copy)]
pub struct UsedUp {
    pub period: Period,
    pub quota: u64,
    pub cost: u32,
}

impl From<Unchecked> for Stop {
    fn from(_: Unchecked) -> Self {
        Self::Unchecked
    }
}

impl UsedUp {
    /// `rate` is that of the request's last rate limit, if it has one.
    pub fn stop(self, rate: Option<f64>) -> Stop {
        Stop::Quota(self, rate.unwrap_or(self.quota as f64))
    }
}

impl Stop {
    #[cold]
    pub fn verdict(self, demand: &Demand<'_>) -> Verdict {
        let waiting =
            |limit, reset, wait| LimitHeaders { limit, remaining: 0, cost: 1, reset, retry_after: Some(wait) };
        let (refusal, reason, headers) = match self {
            Self::Unchecked => {
                return Verdict { refusal: Some(ErrorKind::DependencyUnavailable.into()), headers: None };
            }
            Self::Rate(headers) => (ErrorKind::RateLimited.into(), "gcra", headers),
            Self::NeverFits { cost, burst, rate } => {
                let reason = format!(
                    "The request's cost of {cost} is more than the plan's burst of {burst}, so it can never pass."
                );
                let headers = waiting(rate, (unix_time() + WAIT_FOR_NEW_PLAN).as_secs(), WAIT_FOR_NEW_PLAN);
                (Refusal::new(ErrorKind::RateLimited, reason), "gcra", headers)
            }
            Self::Quota(UsedUp { period, cost, .. }, shown) => {
                let (word, label) =
                    if period == Period::Day { ("daily", "daily_quota") } else { ("monthly", "monthly_quota") };
                let reason = match cost {
                    1 => format!("The {word} quota is used up."),
                    _ => format!("The request's cost of {cost} is more than is left of the {word} quota."),
                };
                let term = period.current();
                (Refusal::new(ErrorKind::QuotaExceeded, reason), label, waiting(shown, term.ends_at, term.left))
            }
        };
        demand.count_limited(reason);
        Verdict { refusal: Some(refusal), headers: Some(headers) }
    }
}
