//! A tenant's tier and today's use.

use serde::Serialize;
use serde_json::Number;

use super::{ProvisionError, check_tenant_id, find_tier, keys::everywhere};
use crate::{
    config::model::Tiers,
    limits::Day,
    store::{CONFIG_CHANNEL, Store, StoreError, TenantConfig, keys},
};

/// A limit is `None` where each key's own tier decides.
#[derive(Debug, Serialize)]
pub struct TenantReport {
    pub tenant_id: String,
    pub tier: Option<String>,
    pub rate_per_sec: Option<Number>,
    pub burst: Option<u32>,
    /// -1 is unlimited.
    pub daily_quota: Option<i64>,
    /// The UTC day.
    pub date: String,
    /// With what instances hold and have not used yet.
    pub used_today: u64,
    pub remaining_today: Option<u64>,
}

/// Copies the tier's limits into the tenant's config, and tells every instance. Reports on each region.
pub async fn set_tier(
    regions: &[Store],
    tiers: &Tiers,
    tenant: &str,
    name: &str,
) -> Result<Vec<TenantReport>, ProvisionError> {
    check_tenant_id(tenant)?;
    let tier = find_tier(tiers, name)?;
    let config = TenantConfig {
        tier: Some(name.to_owned()),
        rate_per_sec: Some(tier.rate_per_sec),
        burst: Some(tier.burst),
        daily_quota: Some(tier.daily_quota.map_or(-1, |quota| quota.try_into().unwrap_or(i64::MAX))),
    };
    let reports = everywhere(regions, |store| change_config(store, tenant, &config)).await?;
    tracing::info!(tenant_id = tenant, tier = name, "tenant's tier changed");
    Ok(reports)
}

async fn change_config(store: &Store, tenant: &str, config: &TenantConfig) -> Result<TenantReport, StoreError> {
    store.put_tenant_config(tenant, config).await?;
    store.publish(CONFIG_CHANNEL, serde_json::json!({"tenant": tenant}).to_string()).await?;
    report(store, tenant).await
}

/// Reports on each region.
pub async fn describe(regions: &[Store], tenant: &str) -> Result<Vec<TenantReport>, ProvisionError> {
    check_tenant_id(tenant)?;
    Ok(everywhere(regions, |store| report(store, tenant)).await?)
}

async fn report(store: &Store, tenant: &str) -> Result<TenantReport, StoreError> {
    let date = Day::today().date;
    let TenantConfig { tier, rate_per_sec, burst, daily_quota } =
        store.tenant_config(tenant).await?.unwrap_or_default();
    let used_today = store.quota_used(&keys::quota(tenant, date)).await?;
    let finite_quota = daily_quota.and_then(|quota| u64::try_from(quota).ok());
    Ok(TenantReport {
        tenant_id: tenant.to_owned(),
        tier,
        // By way of text, so that a whole rate shows as 100 and not 100.0.
        rate_per_sec: rate_per_sec.and_then(|rate| rate.to_string().parse().ok()),
        burst,
        daily_quota,
        date: date.to_string(),
        used_today,
        remaining_today: finite_quota.map(|quota| quota.saturating_sub(used_today)),
    })
}
