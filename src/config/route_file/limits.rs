//! Reads `rate_limit` and `tiers`.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::{Value, json};

use super::kinds::{Choice, Custom, Defaulted, Flag, Integer, Number, choice, count, custom, flag, integer, number};
use super::reader::{Node, Reader};
use super::schema::{described, map, one_or_more};
use super::table::{Declaration, Table, table};
use crate::config::model::{Per, RateLimit, Rule, Tier, Tiers};
use crate::store::keys::push_escaped;

table! {
    struct LimitFields {
        rate_per_sec: Number = PER_SECOND,
        rate_per_min: Number = PER_MINUTE,
        rate_per_hour: Number = PER_HOUR,
        burst: Integer<u32> = count("burst", "Requests that pass at once from idle; the rate if omitted."),
        per: Defaulted<Choice<Per>> = choice(
            "per",
            "What is counted. A caller is the user, the API key, or the address on a public route.",
            Per::CHOICES,
        )
        .or(Per::Caller),
        exact: Defaulted<Flag> =
            flag("exact", "Take no allowance ahead of use, at the cost of more Redis calls.").or(false),
        shadow: Defaulted<Flag> = flag("shadow", "Refuse nothing, and count what the limit would refuse.").or(false),
        count_refused: Defaulted<Flag> =
            flag("count_refused", "With per ip: apply before authentication, so that failed attempts count.").or(false),
        ipv6_prefix: Defaulted<Integer<u8>> =
            integer::<u8>("ipv6_prefix", "IPv6 addresses with this many leading bits in common share a bucket.", 1..=128)
                .or(128),
    }
}

table! {
    struct TierFields {
        rate_per_sec: Number = rate("rate_per_sec", "Requests a second for each key."),
        burst: Integer<u32> = count("burst", "Requests that pass at once from idle."),
        daily_quota: Custom =
            custom("daily_quota", "Requests a tenant may make in a UTC day; -1 is unlimited.", quota_schema),
        monthly_quota: Custom =
            custom("monthly_quota", "Requests a tenant may make in a UTC month; -1, the default, is unlimited.", quota_schema),
    }
}

const PER_SECOND: Declaration<Number> = rate("rate_per_sec", "Requests a second.");
const PER_MINUTE: Declaration<Number> = rate("rate_per_min", "Requests a minute.");
const PER_HOUR: Declaration<Number> = rate("rate_per_hour", "Requests an hour.");
/// Each may cost a request one call to Redis.
const MAX_LIMITS: usize = 16;
const MAX_QUOTA: u64 = 1_000_000_000_000_000;

const fn rate(name: &'static str, description: &'static str) -> Declaration<Number> {
    number(name, description, 0.001..=1e9).called("a rate")
}

pub fn rate_limit_schema() -> Value {
    let mut limit = LimitFields::schema();
    limit["oneOf"] = [PER_SECOND, PER_MINUTE, PER_HOUR].iter().map(|rate| json!({ "required": [rate.name] })).collect();
    limit["if"] = json!({ "required": ["count_refused"], "properties": { "count_refused": described("Before authentication.", json!({ "const": true })) } });
    limit["then"] = json!({ "required": ["per"], "properties": { "per": described("Only the address is known then.", json!({ "const": "ip" })) } });
    let mut limits = one_or_more(limit);
    limits["anyOf"][1]["maxItems"] = MAX_LIMITS.into();
    limits
}

fn quota_schema() -> Value {
    json!({ "type": "integer", "minimum": -1 })
}

pub fn tiers_schema() -> Value {
    map(described("A new tier needs rate_per_sec and daily_quota.", TierFields::schema()))
}

pub fn rate_limits(reader: &mut Reader, node: &Node, pattern: &str) -> Vec<RateLimit> {
    let nodes = reader.one_or_more(node, "limit");
    if nodes.len() > MAX_LIMITS {
        reader.report(node, format!("a rule has at most {MAX_LIMITS} limits"));
    }
    let mut limits: Vec<RateLimit> = Vec::new();
    for mut limit in nodes.iter().take(MAX_LIMITS).filter_map(|node| rate_limit(reader, node)) {
        limit.name = bucket_name(&limit, pattern, &limits).into();
        limits.push(limit);
    }
    limits
}

/// It holds no figure, so a limit keeps its buckets when it is tuned. Only limits that are alike go by their order.
fn bucket_name(limit: &RateLimit, pattern: &str, earlier: &[RateLimit]) -> String {
    let kind = |limit: &RateLimit| (limit.per, limit.window, limit.count_refused, limit.shadow);
    let mut name = String::new();
    push_escaped(&mut name, pattern);
    name.extend([":", limit.per.name(), "-", limit.unit()]);
    name.extend(limit.count_refused.then_some("-early").into_iter().chain(limit.shadow.then_some("-shadow")));
    match earlier.iter().filter(|other| kind(other) == kind(limit)).count() {
        0 => name,
        alike => format!("{name}-{}", alike + 1),
    }
}

fn rate_limit(reader: &mut Reader, node: &Node) -> Option<RateLimit> {
    let fields = LimitFields::read(reader, node, "`rate_limit`")?;
    let (burst, per, exact) = (fields.burst.read(reader), fields.per.read(reader), fields.exact.read(reader));
    let (shadow, ipv6_prefix) = (fields.shadow.read(reader), fields.ipv6_prefix.read(reader));
    let count_refused = fields.count_refused.read(reader);
    if let Some(node) = fields.count_refused.node.filter(|_| count_refused && per != Per::Ip) {
        reader.report(node, "`count_refused` applies before the caller is known, so it needs `\"per\": \"ip\"`");
    }
    let (rate, seconds) = match (fields.rate_per_sec.node, fields.rate_per_min.node, fields.rate_per_hour.node) {
        (Some(_), None, None) => (fields.rate_per_sec.read(reader)?, 1),
        (None, Some(_), None) => (fields.rate_per_min.read(reader)?, 60),
        (None, None, Some(_)) => (fields.rate_per_hour.read(reader)?, 3600),
        _ => {
            let message = "a rate limit has exactly one of `rate_per_sec`, `rate_per_min` and `rate_per_hour`; \
                           for several, write a list of limits";
            return reader.reject(node, message);
        }
    };
    let (burst, window) = (burst.unwrap_or(rate.ceil() as u32), Duration::from_secs(seconds));
    Some(RateLimit { rate, window, burst, per, exact, shadow, count_refused, ipv6_prefix, name: Box::default() })
}

pub fn key_costs(rules: &[Rule]) -> Vec<u32> {
    let costs = rules.iter().filter(|rule| rule.cost > 1 && rule.takes_api_keys()).map(|rule| rule.cost);
    costs.collect::<BTreeSet<_>>().into_iter().collect()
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
    let mut quota = |node: Option<&Node>, name: &str| match node? {
        Node::NumberLit(number) if number.value.parse() == Ok(-1.0) => Some(None),
        node => reader.integer(Some(node), &format!("-1, or `{name}`"), 0..=MAX_QUOTA).map(Some),
    };
    let monthly_quota = quota(fields.monthly_quota.node, "monthly_quota").flatten();
    let daily_quota = quota(fields.daily_quota.node, "daily_quota").or(built_in.map(|tier| tier.daily_quota))?;
    let rate_per_sec = rate.or(built_in.map(|tier| tier.rate_per_sec))?;
    let burst = burst.or(built_in.map(|tier| tier.burst)).unwrap_or(rate_per_sec.ceil() as u32);
    Some(Tier { rate_per_sec, burst, daily_quota, monthly_quota })
}
