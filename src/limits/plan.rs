//! Which limits hold for a tenant: its config's, and the key's tier's for whatever the config leaves out.

use crate::{config::model::Tier, store::TenantConfig};

/// A tenant's config without its label, cheap to copy.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Overrides {
    rate_per_sec: Option<f64>,
    burst: Option<u32>,
    daily_quota: Option<i64>,
}

impl From<&TenantConfig> for Overrides {
    fn from(config: &TenantConfig) -> Self {
        Self { rate_per_sec: config.rate_per_sec, burst: config.burst, daily_quota: config.daily_quota }
    }
}

impl Overrides {
    /// An API key's limits. `None` if one of them would have to come from a tier that is not known.
    pub fn over(self, tier: Option<&Tier>) -> Option<Tier> {
        Some(Tier {
            rate_per_sec: self.rate_per_sec.or(tier.map(|tier| tier.rate_per_sec))?,
            burst: self.burst.or(tier.map(|tier| tier.burst))?,
            daily_quota: self.daily_quota().or(tier.map(|tier| tier.daily_quota))?,
        })
    }

    /// Users count wherever there is a config. `Some(None)` is unlimited, but still counted.
    pub fn quota_of_users(self) -> Option<Option<u64>> {
        (self != Self::default()).then(|| self.daily_quota().flatten())
    }

    fn daily_quota(self) -> Option<Option<u64>> {
        self.daily_quota.map(|quota| quota.try_into().ok())
    }
}
