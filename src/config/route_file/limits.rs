//! Reads `rate_limit` and `tiers`.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::reader::{Fields, Node, Reader};
use crate::config::model::{Per, RateLimit, Tier, Tiers};

pub const LIMIT_FIELDS: [&str; 5] = ["rate_per_sec", "rate_per_min", "burst", "per", "exact"];
pub const TIER_FIELDS: [&str; 3] = ["rate_per_sec", "burst", "daily_quota"];

const RATES: RangeInclusive<f64> = 0.001..=1e9;
const BURSTS: RangeInclusive<u64> = 1..=1_000_000_000;
const MAX_QUOTA: u64 = 1_000_000_000_000_000;

pub fn rate_limit(reader: &mut Reader, node: &Node) -> Option<RateLimit> {
    let fields = reader.fields(node, "`rate_limit`", &LIMIT_FIELDS)?;
    let burst = reader.integer(fields.get("burst"), "`burst`", BURSTS);
    let per =
        reader.choice(fields.get("per"), "`per`", &[("caller", Per::Caller), ("tenant", Per::Tenant), ("ip", Per::Ip)]);
    let exact = reader.flag(fields.get("exact")).unwrap_or(false);
    let (rate, seconds) = match (fields.get("rate_per_sec"), fields.get("rate_per_min")) {
        (Some(rate), None) => (rate, 1),
        (None, Some(rate)) => (rate, 60),
        _ => return reader.reject(node, "a rate limit has exactly one of `rate_per_sec` and `rate_per_min`"),
    };
    let rate = reader.number(Some(rate), "a rate", RATES)?;
    let burst = burst.unwrap_or(rate.ceil() as u32);
    Some(RateLimit { rate, window: Duration::from_secs(seconds), burst, per: per.unwrap_or(Per::Caller), exact })
}

pub fn tiers(reader: &mut Reader, node: Option<&Node>) -> Tiers {
    let mut tiers = Tiers::default();
    for entry in node.and_then(|node| reader.entries(node, "`tiers`")).unwrap_or_default() {
        let name = entry.name.as_str();
        if !(1..=64).contains(&name.len())
            || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
        {
            reader.report(entry, "a tier's name is 1 to 64 of letters, digits, `.`, `_` and `-`");
        }
        let Some(fields) = reader.fields(&entry.value, "a tier", &TIER_FIELDS) else { continue };
        let built_in = tiers.0.get(name).copied();
        if built_in.is_none() {
            reader.required(&entry.value, fields, "rate_per_sec");
            reader.required(&entry.value, fields, "daily_quota");
        }
        tiers.0.extend(tier(reader, fields, built_in).map(|tier| (name.into(), tier)));
    }
    tiers
}

fn tier(reader: &mut Reader, fields: Fields, built_in: Option<Tier>) -> Option<Tier> {
    let rate = reader.number(fields.get("rate_per_sec"), "a rate", RATES);
    let burst = reader.integer(fields.get("burst"), "`burst`", BURSTS);
    let daily_quota = match fields.get("daily_quota") {
        None => built_in?.daily_quota,
        Some(Node::NumberLit(number)) if number.value.parse() == Ok(-1.0) => None,
        quota => Some(reader.integer(quota, "-1, or `daily_quota`", 0..=MAX_QUOTA)?),
    };
    let rate_per_sec = rate.or(built_in.map(|tier| tier.rate_per_sec))?;
    let burst = burst.or(built_in.map(|tier| tier.burst)).unwrap_or(rate_per_sec.ceil() as u32);
    Some(Tier { rate_per_sec, burst, daily_quota })
}
