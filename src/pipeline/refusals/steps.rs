//! The steps of a real refusal, from what the stages left in the exchange.

use std::fmt;

use super::mismatches;
use crate::{
    access::{Cause, RuleSet, Step, Verdict},
    config::model::RateLimit,
    envelope::{ErrorKind, Refusal},
    pipeline::{Exchange, Principal, Route},
};

pub fn of(exchange: &Exchange, refusal: &Refusal, backend: Option<&str>) -> Vec<Step> {
    let cause = Cause { refusal, by: exchange.denied_by.as_deref() };
    let Some(route @ Route { rule, .. }) = exchange.route else {
        return vec![match (refusal.kind, exchange.rules) {
            (ErrorKind::MalformedRequest, _) => failed("request", format_args!("{cause}")),
            (_, None) => failed("route", format_args!("No route file has loaded, or it is being read after a pause.")),
            (ErrorKind::RouteNotFound, Some(rules)) => {
                failed("route", format_args!("{cause}{}", routed_methods(rules, exchange.uri.path())))
            }
            _ => failed("route", format_args!("{cause}")),
        }];
    };
    let mut steps = Vec::with_capacity(6);
    steps.push(Step::brief("route", Verdict::Pass, format_args!("{}", rule.title())));
    if rule.requirements.account(&exchange.seen, exchange.settings.rbac_enabled, cause, &mut steps) {
        return steps;
    }
    if let Some((details, wanted)) = exchange.details.as_deref().zip(rule.validation.as_deref()) {
        steps.push(failed("validate", format_args!("{cause}")));
        steps.extend(mismatches::steps(details, wanted));
        return steps;
    }
    steps.push(outside_requirements(exchange, route, cause, backend));
    steps
}

/// The step of a refusal that came before the rule's requirements were checked, or after they were met.
fn outside_requirements(exchange: &Exchange, route: Route, cause: Cause, backend: Option<&str>) -> Step {
    use ErrorKind::*;
    let is_early = exchange.seen.met().is_none();
    // Forwarding takes the target.
    let is_before_forwarding = exchange.target.is_some();
    match (cause.refusal.kind, backend) {
        (RateLimited, _) => failed("limit", format_args!("{cause} {}", exceeded(exchange, route, is_early))),
        (QuotaExceeded, _) => failed("limit", format_args!("{cause}")),
        (DependencyUnavailable, _) if is_early || is_before_forwarding => {
            failed("limit", format_args!("{cause} The limits or the quota could not be read."))
        }
        (ConditionFailed, _) => failed("condition", format_args!("{cause} A later part of the request broke it.")),
        (TooLarge, _) => {
            failed("body", format_args!("{cause} The rule's max_body_bytes is {}.", route.rule.max_body_bytes))
        }
        (InvalidPayload | UnsupportedEncoding | RequestTimeout, _) => failed("body", format_args!("{cause}")),
        (MalformedRequest, _) => failed("request", format_args!("{cause}")),
        (kind, _) if matches!(kind.status().as_u16(), 401 | 403) => failed("authentication", format_args!("{cause}")),
        (_, Some(name)) => failed("backend", format_args!("{name}: {cause} Attempts made: {}.", exchange.attempts)),
        (DependencyUnavailable, None) => failed("permission", format_args!("{cause}")),
        (_, None) => failed("backend", format_args!("{cause}")),
    }
}

/// The limit is known by the rate that the reply gives, so limits with the same figure are all named.
fn exceeded(exchange: &Exchange, Route { rules, rule }: Route, is_early: bool) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let Some(rate) = exchange.limit_headers.map(|headers| headers.rate()) else { return Ok(()) };
        let applies = |limit: &&RateLimit| !limit.shadow && limit.count_refused == is_early && limit.rate == rate;
        let mut is_named = false;
        for limit in rule.rate_limits.iter().filter(applies) {
            write!(f, "{} {limit}", if is_named { "; or" } else { "The rule allows" })?;
            is_named = true;
        }
        match &exchange.principal {
            Principal::Key(key) if !is_named => {
                write!(f, "The key's plan (tier {}) allows {rate} a second", key.tier)
            }
            Principal::Key(key) if rules.file.tiers.0.get(&*key.tier).is_some_and(|it| it.rate_per_sec == rate) => {
                write!(f, "; or the key's plan (tier {}), {rate} a second", key.tier)
            }
            _ => Ok(()),
        }
    })
}

/// A wrong method is the usual cause when a path that exists gets 404.
fn routed_methods(rules: &RuleSet, path: &str) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let mut routed =
            ["GET", "POST", "PUT", "PATCH", "DELETE"].into_iter().filter(|it| rules.find(it, path).is_ok());
        let Some(first) = routed.next() else { return Ok(()) };
        write!(f, " The path has a rule for {first}")?;
        routed.try_for_each(|method| write!(f, ", {method}"))?;
        f.write_str(".")
    })
}

fn failed(check: &'static str, detail: fmt::Arguments) -> Step {
    Step::brief(check, Verdict::Fail, detail)
}
