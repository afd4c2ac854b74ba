//! Rate limits, and the tiers of API keys.

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

#[derive(Debug, Clone, PartialEq)]
pub struct RateLimit {
    /// Requests in each `window`.
    pub rate: f64,
    /// A second, a minute or an hour.
    pub window: Duration,
    pub burst: u32,
    pub per: Per,
    pub exact: bool,
    /// It refuses nothing, and counts what it would refuse.
    pub shadow: bool,
    /// It applies before authentication.
    pub count_refused: bool,
    pub ipv6_prefix: u8,
    /// How its buckets' names end: the pattern, and what tells it from the rule's other limits.
    pub name: Box<str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Per {
    Caller,
    Tenant,
    Ip,
}

impl Per {
    pub const CHOICES: &[(&str, Self)] = &[("caller", Self::Caller), ("tenant", Self::Tenant), ("ip", Self::Ip)];

    pub fn name(self) -> &'static str {
        Self::CHOICES[self as usize].0
    }
}

impl RateLimit {
    pub fn unit(&self) -> &'static str {
        match self.window.as_secs() {
            1 => "second",
            60 => "minute",
            _ => "hour",
        }
    }

    /// Such as `30 a minute`.
    pub fn rate_in_words(&self) -> String {
        format!("{} {} {}", self.rate, if self.unit() == "hour" { "an" } else { "a" }, self.unit())
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} for each {}, burst {}", self.rate_in_words(), self.per.name(), self.burst)?;
        if self.ipv6_prefix < 128 {
            write!(f, ", IPv6 by /{}", self.ipv6_prefix)?;
        }
        let remarks =
            [(self.count_refused, ", refused requests too"), (self.shadow, ", as a shadow that refuses nothing")];
        remarks.iter().filter(|(holds, _)| *holds).try_for_each(|(_, words)| f.write_str(words))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tier {
    pub rate_per_sec: f64,
    pub burst: u32,
    /// `None` is unlimited.
    pub daily_quota: Option<u64>,
    pub monthly_quota: Option<u64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Tiers(pub BTreeMap<Arc<str>, Tier>);

impl Default for Tiers {
    fn default() -> Self {
        let built_in = [
            ("free", 10.0, 50, Some(10_000)),
            ("paid", 100.0, 200, Some(1_000_000)),
            ("enterprise", 1_000.0, 5_000, None),
        ];
        let tiers = built_in.map(|(name, rate_per_sec, burst, daily_quota)| {
            (name.into(), Tier { rate_per_sec, burst, daily_quota, monthly_quota: None })
        });
        Self(tiers.into())
    }
}
