//! Takes one request through its limits: the rule's, the API key's, the tenant's quotas, then the shadow ones.

use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::{
    CallerId, Demand, LimitHeaders, Limits,
    allowance::{Decision, Limit},
    bucket_name,
    ledger::{Ledger, Unchecked},
    quota_check::QuotaCheck,
    rate_check::RateCheck,
    stop::Stop,
};
use crate::{
    config::model::{Per, RateLimit, Tier},
    store::gcra::Rate,
};

pub(super) type RateChecks = SmallVec<[RateCheck; 2]>;

impl Limits {
    /// The limits that apply once the caller is known. Every cold path is boxed, which keeps this future small and a
    /// warm request free of allocations.
    pub(super) async fn check(&self, demand: &Demand<'_>) -> Result<Option<LimitHeaders>, Stop> {
        let mut now = demand.now;
        let (key_limits, quota) = self.plan(demand, &mut now).await?;
        let mut rates = RateChecks::new();
        self.add_rule_checks(&mut rates, demand, now, |limit| !limit.count_refused && !limit.shadow);
        if let Some((hash, tier)) = key_limits {
            rates.push(self.key_check(demand, hash, tier, now)?);
        }
        let headers = self.spend_all_or_none(&mut rates, quota.as_ref(), now).await?;
        if demand.rule.rate_limits.iter().any(|limit| limit.shadow) {
            Box::pin(self.count_shadows(demand, false)).await;
        }
        Ok(headers)
    }

    /// The limits that apply before authentication, and what was paid to them.
    pub(super) async fn check_early(&self, demand: &Demand<'_>) -> Result<(Option<LimitHeaders>, RateChecks), Stop> {
        let mut rates = RateChecks::new();
        self.add_rule_checks(&mut rates, demand, demand.now, |limit| limit.count_refused && !limit.shadow);
        let headers = self.spend_all_or_none(&mut rates, None, demand.now).await?;
        rates.extend(self.count_shadows(demand, true).await);
        Ok((headers, rates))
    }

    /// Counts the request once if any of them would refuse it. One that cannot be checked is passed over.
    async fn count_shadows(&self, demand: &Demand<'_>, is_early: bool) -> RateChecks {
        let (mut shadows, mut now, mut would_refuse) = (RateChecks::new(), Instant::now(), false);
        self.add_rule_checks(&mut shadows, demand, now, |limit| limit.shadow && limit.count_refused == is_early);
        for check in &mut shadows {
            would_refuse |= matches!(check.spend(&self.refills, &mut now).await, Ok(Decision::Refuse(_)));
        }
        if would_refuse {
            demand.count_limited("shadow");
        }
        shadows
    }

    /// The key's hash and limits, and the quotas that the request counts toward.
    async fn plan<'a>(
        &self,
        demand: &Demand<'a>,
        now: &mut Instant,
    ) -> Result<(Option<(&'a str, Tier)>, Option<QuotaCheck>), Unchecked> {
        let (cost, tenant_id) = match (demand.rule.cost, demand.caller, demand.tenant) {
            (0, ..) | (_, CallerId::Anonymous, _) | (_, CallerId::User { .. }, None) => return Ok((None, None)),
            (cost, _, tenant_id) => (cost, tenant_id.unwrap_or_default()),
        };
        let tenant = self.tenants.get(tenant_id, demand.shortcuts.map(|it| &it.tenant), *now);
        let overrides = match tenant.cached_overrides(*now) {
            Some(overrides) => overrides?,
            None => {
                let overrides = Box::pin(tenant.read_overrides(&self.ledger)).await;
                *now = Instant::now();
                overrides?
            }
        };
        let CallerId::ApiKey { hash, tier } = demand.caller else {
            return Ok((None, overrides.quotas_of_users().map(|quotas| QuotaCheck { tenant, quotas, cost })));
        };
        let Some(limits) = overrides.over(demand.file.tiers.0.get(tier)) else {
            self.ledger.report(&format!("apikey:{hash} of tenant {tenant_id} has the unknown tier \"{tier:.40}\""));
            return Err(Unchecked);
        };
        let quotas = [limits.monthly_quota, limits.daily_quota];
        Ok((Some((hash, limits)), Some(QuotaCheck { tenant, quotas, cost })))
    }

    async fn spend_all_or_none(
        &self,
        rates: &mut RateChecks,
        quota: Option<&QuotaCheck>,
        mut now: Instant,
    ) -> Result<Option<LimitHeaders>, Stop> {
        let shown = rates.last().map(RateCheck::shown);
        // What a later limit is known to refuse should not take from an earlier one only to give it back.
        if let Some(used_up) = quota.filter(|_| shown.is_some()).and_then(|quota| quota.known_used_up(now)) {
            return Err(used_up.stop(shown));
        }
        if rates.len() > 1 {
            longest_known_wait(rates, now).map_or(Ok(()), |headers| Err(Stop::Rate(headers)))?;
            // A shared bucket comes last, so that one caller's flood does not hold it even until the refund.
            rates.sort_by_key(|check| (check.per == Per::Tenant, check.per == Per::Ip));
        }
        let mut tightest = None;
        let stop = 'spend: {
            for check in rates.iter_mut() {
                match check.spend(&self.refills, &mut now).await {
                    Ok(decision @ Decision::Pass { .. }) => tightest = Some(check.headers(decision).tighter(tightest)),
                    Ok(refusal) => break 'spend Stop::Rate(check.headers(refusal)),
                    Err(Unchecked) => break 'spend Stop::Unchecked,
                }
            }
            let Some(quota) = quota else { return Ok(tightest) };
            match quota.spend(&self.ledger, &self.unsettled, now).await {
                Ok(None) => return Ok(tightest),
                Ok(Some(used_up)) => used_up.stop(shown),
                Err(Unchecked) => Stop::Unchecked,
            }
        };
        Box::pin(give_back(rates, &self.ledger)).await;
        Err(stop)
    }

    fn add_rule_checks(
        &self,
        checks: &mut RateChecks,
        demand: &Demand,
        now: Instant,
        is_due: impl Fn(&RateLimit) -> bool,
    ) {
        for own in demand.rule.rate_limits.iter().filter(|limit| is_due(limit)) {
            let limit = Limit { rate: Rate::new(own.rate, own.window, own.burst), exact: own.exact, largest_cost: 1 };
            // One caller may come from many addresses. There is one shortcut, which the first enforced limit gets.
            let shortcuts = demand.shortcuts.filter(|_| own.per != Per::Ip && !own.shadow && checks.is_empty());
            let write_owner = |name: &mut String| bucket_name::write_owner(name, demand, own);
            let ending = bucket_name::ending(demand, own);
            let bucket = self.buckets.get(write_owner, &ending, shortcuts.map(|it| &it.rule), limit, now);
            checks.push(RateCheck::new(bucket, limit, own.rate, 1, own.per));
        }
    }

    fn key_check(&self, demand: &Demand, hash: &str, tier: Tier, now: Instant) -> Result<RateCheck, Stop> {
        let (Tier { rate_per_sec, burst, .. }, cost) = (tier, demand.rule.cost);
        if cost > burst {
            return Err(Stop::NeverFits { cost, burst, rate: rate_per_sec });
        }
        let largest_cost = demand.file.key_costs.iter().copied().rfind(|cost| *cost <= burst).unwrap_or(1);
        let limit = Limit { rate: Rate::new(rate_per_sec, Duration::from_secs(1), burst), exact: false, largest_cost };
        let bucket = self.buckets.get(|name| name.push_str(hash), &[], demand.shortcuts.map(|it| &it.key), limit, now);
        Ok(RateCheck::new(bucket, limit, rate_per_sec, cost, Per::Caller))
    }
}

fn longest_known_wait(rates: &[RateCheck], now: Instant) -> Option<LimitHeaders> {
    rates.iter().filter_map(|check| check.known_refusal(now)).max_by_key(|headers| headers.retry_after)
}

pub(super) async fn give_back(rates: &[RateCheck], ledger: &Ledger) {
    for check in rates {
        check.give_back(ledger).await;
    }
}
