//! What loads, but is probably not what the author meant.

use std::collections::HashSet;

use http::Method;
use serde::Serialize;

use super::methods;
use crate::access::RuleSet;
use crate::config::model::{
    Collections, Condition, Field, Requirement, RouteFile, RoutingMode, RoutingRule, Rule, Segment, Target, Verified,
};
use crate::pipeline::reserved::{self, Reserved};
use crate::routing::Table;

#[derive(Debug, Serialize)]
pub struct Warning {
    pub line: Option<usize>,
    pub message: String,
}

pub fn warnings(RuleSet { file, table, .. }: &RuleSet) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if file.rules.is_empty() {
        warnings.push(Warning { line: None, message: "there is no path rule, so every request gets 404".into() });
    }
    for rule in &file.rules {
        let conditions = rule.requirements.flattened().into_iter().filter_map(|requirement| match requirement {
            Requirement::Condition(condition) => about_condition(rule, condition),
            Requirement::Address(_)
            | Requirement::Credential(_)
            | Requirement::Permission(_)
            | Requirement::AnyOf(_) => None,
        });
        for message in about_writes(rule).into_iter().chain(about_pattern(rule)).chain(conditions) {
            warnings.push(Warning {
                line: Some(rule.line),
                message: format!("{} {}: {message}", methods(rule), rule.pattern),
            });
        }
    }
    for routed in &file.routing.rules {
        if let Some(why) = never_matches(file, table, routed) {
            warnings.push(Warning {
                line: Some(routed.line),
                message: format!("routing rule `{}` can never match: {why}", routed.id),
            });
        }
    }
    warnings.extend(
        unused_backends(file)
            .map(|name| Warning { line: None, message: format!("backend `{name}` is unused: no rule names it") }),
    );
    warnings.sort_by_key(|warning| warning.line);
    warnings
}

fn about_writes(rule: &Rule) -> Option<String> {
    let writes = rule.methods.as_ref().is_none_or(|methods| !methods.iter().all(Method::is_safe));
    let has_permission = rule.requirements.flattened().iter().any(|it| matches!(it, Requirement::Permission(_)));
    match rule.is_public() {
        true if writes && rule.rate_limit.is_none() => {
            Some("a public write with no rate limit; add `rate_limit`".into())
        }
        false if writes && !has_permission => {
            Some("a write method with no permission; add `x-required-permission`".into())
        }
        _ => None,
    }
}

fn about_pattern(rule: &Rule) -> Option<String> {
    if let Some(Reserved { path, when }) = reserved::hiding(&rule.segments) {
        return Some(format!("hidden by the gateway's own {path}, which it answers itself {when}"));
    }
    // Text copied from a file's name on macOS often has these.
    if rule.pattern.contains(|c| ('\u{300}'..='\u{36f}').contains(&c)) {
        return Some("an accent here is a character of its own, which clients seldom send; type the word again".into());
    }
    let differs =
        |(segment, prefix): (&Segment, &String)| matches!(segment, Segment::Literal(literal) if literal != prefix);
    rule.segments
        .iter()
        .zip(&rule.strip_prefix)
        .any(differs)
        .then(|| "no path of this pattern starts with `strip_prefix`, so nothing is stripped".into())
}

fn about_condition(rule: &Rule, condition: &Condition) -> Option<String> {
    let name = &condition.name;
    let has_token = rule.requirements.credentials().jwt;
    let impossible = condition.fields().find_map(|field| match field {
        Field::Path(positions) if positions.is_empty() => Some("the pattern has no such parameter"),
        Field::Verified(Verified::TenantId) if rule.is_public() => Some("a public route has no verified tenant"),
        Field::Verified(Verified::UserId | Verified::LoginMethod) | Field::Claim(_) if !has_token => {
            Some("it needs a token, and this rule takes none")
        }
        _ => None,
    });
    if let Some(why) = impossible {
        return Some(format!("the condition on `{name}` can never hold: {why}"));
    }
    let Field::Anywhere { .. } = &condition.field else { return None };
    // With no tenant in the path, a condition on `tenant_id` is complete as it is.
    let names_tenant = rule.segments.iter().any(|segment| match segment {
        Segment::Literal(literal) => Collections::identified_by("tenant_id").has(literal),
        Segment::One(parameter) => {
            parameter.as_deref().is_some_and(|parameter| parameter == "tid" || parameter.contains("tenant"))
        }
        Segment::Rest => false,
    });
    (condition.field.positions().is_empty() && (name != "tenant_id" || names_tenant)).then(|| {
        format!("the pattern cannot bind `{name}` to the path, so only the query and the body are checked; name a parameter `{{{name}}}`, or write `query.{name}` or `body.{name}`")
    })
}

fn never_matches(file: &RouteFile, table: &Table, routed: &RoutingRule) -> Option<String> {
    if file.routing.mode == RoutingMode::RoutesOnly {
        return Some("the mode is `routes_only`".into());
    }
    let mut earlier = file.routing.rules.iter().take_while(|other| other.priority < routed.priority);
    if let Some(other) = earlier.find(|other| other.matches.covers(&routed.matches)) {
        return Some(format!("`{}` has a lower priority number and matches all that it does", other.id));
    }
    if routed.matches.host.as_ref().is_some_and(|host| host.text.contains('/')) {
        return Some("a host has no scheme or path".into());
    }
    let overlapping = table.overlapping(&routed.matches.pattern());
    let mut rules = overlapping.iter().filter_map(|index| file.rules.get(*index));
    if overlapping.is_empty() {
        return Some("no path rule admits a request under its base path".into());
    }
    (routed.matches.tenant.is_some() && rules.all(|rule| rule.is_public()))
        .then(|| "it needs a verified tenant, and every path rule it meets is public".into())
}

fn unused_backends(file: &RouteFile) -> impl Iterator<Item = &str> {
    let targets =
        file.rules.iter().flat_map(|rule| &rule.target).chain(file.routing.rules.iter().map(|routed| &routed.target));
    let used: HashSet<usize> =
        targets.flat_map(Target::backends).chain(file.rules.iter().filter_map(|rule| rule.fallback_backend)).collect();
    file.backends.iter().enumerate().filter(move |(index, _)| !used.contains(index)).map(|(_, backend)| &*backend.name)
}
