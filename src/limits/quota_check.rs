//! One request's draw on its tenant's monthly and daily quotas, which it pays to both or to neither.

use std::{sync::Arc, time::Instant};

use futures_util::future::join;

use super::{
    ledger::{Ledger, Unchecked},
    quota::{Decision, Unsettled, Want},
    stop::UsedUp,
    tenant::{PERIODS, Tenant},
};

pub struct QuotaCheck {
    pub tenant: Arc<Tenant>,
    /// By [`PERIODS`]; `None` is unlimited, but still counted.
    pub quotas: [Option<u64>; 2],
    pub cost: u32,
}

impl QuotaCheck {
    /// Spends nothing.
    pub fn known_used_up(&self, now: Instant) -> Option<UsedUp> {
        let is_used_up = |index: &usize| self.tenant.quotas[*index].is_known_used_up(self.want(*index), now);
        (0..2).filter(|index| self.quotas[*index].is_some()).find(is_used_up).map(|index| self.used_up(index))
    }

    /// `None` if the request passes.
    pub async fn spend(
        &self,
        ledger: &Arc<Ledger>,
        unsettled: &Arc<Unsettled>,
        now: Instant,
    ) -> Result<Option<UsedUp>, Unchecked> {
        match [0, 1].map(|index| self.tenant.quotas[index].decide(self.want(index), now)) {
            [Some(Decision::Pass(_)), Some(Decision::Pass(_))] => Ok(None),
            known => Box::pin(self.finish(known, ledger, unsettled)).await,
        }
    }

    /// A cluster keeps the two counts on different masters, so each has its own call.
    async fn finish(
        &self,
        known: [Option<Decision>; 2],
        ledger: &Arc<Ledger>,
        unsettled: &Arc<Unsettled>,
    ) -> Result<Option<UsedUp>, Unchecked> {
        let is_refused = known.contains(&Some(Decision::Refuse));
        let decide = |index: usize| async move {
            match known[index] {
                None if !is_refused => {
                    self.tenant.quotas[index].ask_store(self.want(index), ledger, unsettled).await.map(Some)
                }
                known => Ok(known),
            }
        };
        let decisions: [_; 2] = join(decide(0), decide(1)).await.into();
        if decisions.iter().all(|decision| matches!(decision, Ok(Some(Decision::Pass(_))))) {
            return Ok(None);
        }
        for (quota, decision) in self.tenant.quotas.iter().zip(decisions) {
            if let Ok(Some(Decision::Pass(date))) = decision {
                quota.give_back(date, self.cost, unsettled);
            }
        }
        let refused = decisions.iter().position(|decision| *decision == Ok(Some(Decision::Refuse)));
        refused.map(|index| Some(self.used_up(index))).ok_or(Unchecked)
    }

    fn want(&self, index: usize) -> Want {
        Want { quota: self.quotas[index], cost: self.cost }
    }

    fn used_up(&self, index: usize) -> UsedUp {
        UsedUp { period: PERIODS[index], quota: self.quotas[index].unwrap_or(0), cost: self.cost }
    }
}
