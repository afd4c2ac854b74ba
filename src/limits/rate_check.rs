//! One request's draw on one bucket.

use std::{sync::Arc, time::Instant};

use super::{
    LimitHeaders,
    allowance::{Decision, Limit, Payment, Wait},
    bucket::Bucket,
    ledger::{Ledger, Unchecked},
    refills::Refills,
};
use crate::config::model::Per;

pub struct RateCheck {
    bucket: Arc<Bucket>,
    limit: Limit,
    /// For `X-RateLimit-Limit`.
    shown: f64,
    cost: u32,
    pub per: Per,
    paid: Option<Payment>,
}

impl RateCheck {
    pub fn new(bucket: Arc<Bucket>, limit: Limit, shown: f64, cost: u32, per: Per) -> Self {
        Self { bucket, limit, shown, cost, per, paid: None }
    }

    pub fn shown(&self) -> f64 {
        self.shown
    }

    /// Spends nothing.
    pub fn known_refusal(&self, now: Instant) -> Option<LimitHeaders> {
        self.bucket.known_refusal(self.limit, self.cost, now).map(|wait| self.headers(Decision::Refuse(wait)))
    }

    /// Moves `now` on if it has to wait.
    pub async fn spend(&mut self, refills: &Arc<Refills>, now: &mut Instant) -> Result<Decision, Unchecked> {
        let decision = match refills.decide_at_once(&self.bucket, self.limit, self.cost, *now) {
            Some(decision) => decision,
            None => {
                let decision = Box::pin(refills.decide(&self.bucket, self.cost)).await;
                *now = Instant::now();
                decision?
            }
        };
        if let Decision::Pass { paid, .. } = decision {
            self.paid = Some(paid);
        }
        Ok(decision)
    }

    pub async fn give_back(&self, ledger: &Ledger) {
        if let Some(paid) = self.paid {
            self.bucket.give_back(ledger, self.limit, self.cost, paid).await;
        }
    }

    pub fn headers(&self, decision: Decision) -> LimitHeaders {
        let (remaining, reset, retry_after) = match decision {
            Decision::Pass { remaining, reset, .. } => (remaining, reset, None),
            Decision::Refuse(Wait { retry_after, reset }) => (0, reset, Some(retry_after)),
        };
        LimitHeaders { limit: self.shown, remaining, cost: self.cost, reset, retry_after }
    }
}
