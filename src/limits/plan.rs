//! Which limits hold for a tenant: its config's, and the key's tier's for whatever the config leaves out.

use crate::{config::model::Tier, store::TenantConfig};

/// A tenant's config without its label, cheap to copy.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Overrides {
    has_config: bool,
    rate_per_sec: Option<f64>,
    burst: Option<u32>,
    daily_quota: Option<i64>,
    monthly_quota: Option<i64>,
}

impl From<&TenantConfig> for Overrides {
    fn from(config: &TenantConfig) -> Self {
        let TenantConfig { rate_per_sec, burst, daily_quota, monthly_quota, tier: _ } = *config;
        Self { has_config: true, rate_per_sec, burst, daily_quota, monthly_quota }
    }
}

impl Overrides {
    /// An API key's limits. `None` if one of them would have to come from a tier that is not known.
    pub fn over(self, tier: Option<&Tier>) -> Option<Tier> {
        Some(Tier {
            rate_per_sec: self.rate_per_sec.or(tier.map(|tier| tier.rate_per_sec))?,
            burst: self.burst.or(tier.map(|tier| tier.burst))?,
            daily_quota: self.daily_quota.map(finite).or(tier.map(|tier| tier.daily_quota))?,
            monthly_quota: self.monthly_quota.map_or(tier.and_then(|tier| tier.monthly_quota), finite),
        })
    }

    /// The monthly and the daily one. Users count wherever there is a config.
    pub fn quotas_of_users(self) -> Option<[Option<u64>; 2]> {
        self.has_config.then(|| [self.monthly_quota, self.daily_quota].map(|quota| quota.and_then(finite)))
    }
}

/// `None` for -1, which is unlimited.
fn finite(quota: i64) -> Option<u64> {
    quota.try_into().ok()
}
