//! A tenant's tier and its use today and this month.

use serde::Serialize;
use serde_json::Number;

use super::{ProvisionError, check_tenant_id, find_tier, keys::everywhere};
use crate::{
    config::model::Tiers,
    limits::Period,
    store::{CONFIG_CHANNEL, Store, StoreError, TenantConfig},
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
    pub monthly_quota: Option<i64>,
    /// The UTC day.
    pub date: String,
    /// With what instances hold and have not used yet.
    pub used_today: u64,
    pub remaining_today: Option<u64>,
    /// `None` if the count cannot be read.
    pub used_this_month: Option<u64>,
    pub remaining_this_month: Option<u64>,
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
    let stored = |quota: Option<u64>| Some(quota.map_or(-1, |quota| quota.try_into().unwrap_or(i64::MAX)));
    let config = TenantConfig {
        tier: Some(name.to_owned()),
        rate_per_sec: Some(tier.rate_per_sec),
        burst: Some(tier.burst),
        daily_quota: stored(tier.daily_quota),
        monthly_quota: stored(tier.monthly_quota),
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
    let date = Period::Day.current().date;
    let TenantConfig { tier, rate_per_sec, burst, daily_quota, monthly_quota } =
        store.tenant_config(tenant).await?.unwrap_or_default();
    let used_today = store.quota_used(&Period::Day.key(tenant, date)).await?;
    // An ACL may allow the daily counts alone, and the report must still work there.
    let used_this_month = store.quota_used(&Period::Month.key(tenant, date)).await.ok();
    let remaining = |quota: Option<i64>, used| Some(u64::try_from(quota?).ok()?.saturating_sub(used));
    Ok(TenantReport {
        tenant_id: tenant.to_owned(),
        tier,
        // By way of text, so that a whole rate shows as 100 and not 100.0.
        rate_per_sec: rate_per_sec.and_then(|rate| rate.to_string().parse().ok()),
        burst,
        daily_quota,
        monthly_quota,
        date: date.to_string(),
        used_today,
        remaining_today: remaining(daily_quota, used_today),
        used_this_month,
        remaining_this_month: used_this_month.and_then(|used| remaining(monthly_quota, used)),
    })
}
