//! Reads `rate_limit` and `tiers`.

use std::time::Duration;

use serde_json::{Value, json};

use super::kinds::{Choice, Custom, Defaulted, Flag, Integer, Number, choice, count, custom, flag, number};
use super::reader::{Node, Reader};
use super::schema::{described, map};
use super::table::{Declaration, Table, table};
use crate::config::model::{Per, RateLimit, Tier, Tiers};

table! {
    struct LimitFields {
        rate_per_sec: Number = PER_SECOND,
        rate_per_min: Number = PER_MINUTE,
        burst: Integer<u32> = count("burst", "Requests that pass at once from idle; the rate if omitted."),
        per: Defaulted<Choice<Per>> = choice(
            "per",
            "What is counted. A caller is the user, the API key, or the address on a public route.",
            &[("caller", Per::Caller), ("tenant", Per::Tenant), ("ip", Per::Ip)],
        )
        .or(Per::Caller),
        exact: Defaulted<Flag> =
            flag("exact", "Take no allowance ahead of use, at the cost of more Redis calls.").or(false),
    }
}

table! {
    struct TierFields {
        rate_per_sec: Number = rate("rate_per_sec", "Requests a second for each key."),
        burst: Integer<u32> = count("burst", "Requests that pass at once from idle."),
        daily_quota: Custom = custom(
            "daily_quota",
            "Requests a tenant may make in a UTC day; -1 is unlimited.",
            || json!({ "type": "integer", "minimum": -1 }),
        ),
    }
}

const PER_SECOND: Declaration<Number> = rate("rate_per_sec", "Requests a second.");
const PER_MINUTE: Declaration<Number> = rate("rate_per_min", "Requests a minute.");
const MAX_QUOTA: u64 = 1_000_000_000_000_000;

const fn rate(name: &'static str, description: &'static str) -> Declaration<Number> {
    number(name, description, 0.001..=1e9).called("a rate")
}

pub fn rate_limit_schema() -> Value {
    let mut limit = LimitFields::schema();
    limit["oneOf"] = json!([{ "required": [PER_SECOND.name] }, { "required": [PER_MINUTE.name] }]);
    limit
}

pub fn tiers_schema() -> Value {
    map(described("A new tier needs rate_per_sec and daily_quota.", TierFields::schema()))
}

pub fn rate_limit(reader: &mut Reader, node: &Node) -> Option<RateLimit> {
    let fields = LimitFields::read(reader, node, "`rate_limit`")?;
    let burst = fields.burst.read(reader);
    let per = fields.per.read(reader);
    let exact = fields.exact.read(reader);
    let (rate, seconds) = match (fields.rate_per_sec.node, fields.rate_per_min.node) {
        (Some(_), None) => (fields.rate_per_sec.read(reader)?, 1),
        (None, Some(_)) => (fields.rate_per_min.read(reader)?, 60),
        _ => return reader.reject(node, "a rate limit has exactly one of `rate_per_sec` and `rate_per_min`"),
    };
    let burst = burst.unwrap_or(rate.ceil() as u32);
    Some(RateLimit { rate, window: Duration::from_secs(seconds), burst, per, exact })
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
        let Some(fields) = TierFields::read(reader, &entry.value, "a tier") else { continue };
        let built_in = tiers.0.get(name).copied();
        if built_in.is_none() {
            fields.rate_per_sec.require(reader, &entry.value);
            fields.daily_quota.require(reader, &entry.value);
        }
        tiers.0.extend(tier(reader, fields, built_in).map(|tier| (name.into(), tier)));
    }
    tiers
}

fn tier(reader: &mut Reader, fields: TierFields, built_in: Option<Tier>) -> Option<Tier> {
    let rate = fields.rate_per_sec.read(reader);
    let burst = fields.burst.read(reader);
    let daily_quota = match fields.daily_quota.node {
        None => built_in?.daily_quota,
        Some(Node::NumberLit(number)) if number.value.parse() == Ok(-1.0) => None,
        quota => Some(reader.integer(quota, "-1, or `daily_quota`", 0..=MAX_QUOTA)?),
    };
    let rate_per_sec = rate.or(built_in.map(|tier| tier.rate_per_sec))?;
    let burst = burst.or(built_in.map(|tier| tier.burst)).unwrap_or(rate_per_sec.ceil() as u32);
    Some(Tier { rate_per_sec, burst, daily_quota })
}
