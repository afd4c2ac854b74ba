//! Daily and monthly quota, each taken in one atomic step.

use std::{sync::LazyLock, time::Duration};

use super::{
    Engine, Failure, Store, StoreError, keys,
    remote::{Delivery, Script},
};

const DAILY_TTL: Duration = Duration::from_secs(48 * 3600);
const MONTHLY_TTL: Duration = Duration::from_secs(400 * 86_400);
/// One call takes ahead at most this fraction (1/n) of what is left, so batches shrink to one near the end.
const QUOTA_SHARE: u64 = 100;
/// Stands for "unlimited": beyond any month's traffic, yet exact in a Lua number.
const MAX_COUNT: u64 = 999_999_999_999_999;

static TAKE_QUOTA: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("scripts/take_quota.lua")));

/// How much of a tenant's quota an instance wants.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QuotaAsk {
    /// `None` only counts.
    pub quota: Option<u64>,
    /// Requests that are waiting, and the units that each uses: at least 1.
    pub need: u32,
    pub cost: u32,
    /// Units wanted beyond them.
    pub ahead: u32,
    /// Added to the count first: negative returns unused quota, positive reports use during an outage.
    pub correction: i64,
}

/// The store's answer to a [`QuotaAsk`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QuotaGrant {
    /// Units.
    pub granted: u64,
    /// The count, with what was granted.
    pub count: u64,
}

impl QuotaAsk {
    /// Takes nothing.
    pub fn correcting(correction: i64) -> Self {
        Self { quota: None, need: 0, cost: 1, ahead: 0, correction }
    }

    /// The arithmetic of `scripts/take_quota.lua`.
    pub fn apply(self, count: u64) -> QuotaGrant {
        let count = count.saturating_add_signed(self.correction);
        let left = self.limit().saturating_sub(count);
        let (need, cost) = (u64::from(self.need), u64::from(self.cost));
        let needed = need.min(left / cost) * cost;
        let ahead = if needed == need * cost { ((left - needed) / QUOTA_SHARE).min(self.ahead.into()) } else { 0 };
        let granted = needed + ahead;
        QuotaGrant { granted, count: count.saturating_add(granted) }
    }

    pub fn script_args(self, key: &str) -> impl redis::ToRedisArgs {
        (self.limit(), self.need, self.ahead, self.correction, QUOTA_SHARE, ttl_of(key).as_secs(), self.cost)
    }

    fn limit(self) -> u64 {
        self.quota.map_or(MAX_COUNT, |quota| quota.min(MAX_COUNT))
    }
}

pub(super) fn ttl_of(key: &str) -> Duration {
    if key.starts_with(keys::MONTHLY_QUOTA) { MONTHLY_TTL } else { DAILY_TTL }
}

pub(super) fn parse_count(key: &str, stored: Option<String>) -> Result<u64, StoreError> {
    let count = stored.map_or(Some(0), |text| text.parse().ok().filter(|count| *count <= MAX_COUNT));
    count.ok_or_else(|| StoreError::malformed(key, "not a count"))
}

impl Store {
    pub async fn take_quota(&self, key: &str, ask: QuotaAsk) -> Result<QuotaGrant, Failure> {
        match &self.engine {
            Engine::Memory(memory) => Ok(memory.take_quota(key, ask)?),
            Engine::Redis(remote) => {
                // Quota returned twice would let requests pass beyond it.
                let delivery = if ask.correction == 0 { Delivery::Repeatable } else { Delivery::AtMostOnce };
                let reply: Option<(u64, u64)> =
                    remote.try_eval(&TAKE_QUOTA, &[key], ask.script_args(key), delivery).await?;
                let (granted, count) = reply.ok_or_else(|| StoreError::malformed(key, "not a count"))?;
                Ok(QuotaGrant { granted, count })
            }
        }
    }

    /// The count under a quota key, with what instances hold and have not used yet. It needs no write and no script.
    pub async fn quota_used(&self, key: &str) -> Result<u64, StoreError> {
        let remote = match &self.engine {
            Engine::Memory(memory) => return Ok(memory.take_quota(key, QuotaAsk::correcting(0))?.count),
            Engine::Redis(remote) => remote,
        };
        parse_count(key, remote.command(key, redis::cmd("GET").arg(key).take()).await?)
    }
}
