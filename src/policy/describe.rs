//! Rules in words and as JSON.

use serde_json::{Value, json};

use crate::config::model::{AuthKinds, RouteFile, Rule, Target};
use crate::routing::matching_order;

/// The rules in matching order. Each has `pattern`, `methods`, `access`, `permissions`,
/// `backends` and `line`, and under `rule` its fields with `defaults` filled in.
pub fn describe_rules(file: &RouteFile) -> Value {
    let describe = |rule: &Rule| {
        let backends = rule.target.iter().flat_map(Target::backends).map(|backend| backend_name(file, backend));
        json!({
            "pattern": rule.pattern,
            "methods": methods(rule).split(',').collect::<Vec<_>>(),
            "access": requirements(rule),
            "permissions": rule.required_permissions,
            "backends": backends.collect::<Vec<_>>(),
            "line": rule.line,
            "rule": serde_json::from_str::<Value>(&rule.json).unwrap_or_default(),
        })
    };
    matching_order(file).into_iter().map(describe).collect()
}

pub fn methods(rule: &Rule) -> String {
    match &rule.methods {
        Some(methods) => methods.iter().map(http::Method::as_str).collect::<Vec<_>>().join(","),
        None => "ALL".into(),
    }
}

/// Such as `GET /users/{id} (line 12)`.
pub fn title(rule: &Rule) -> String {
    format!("{} {} (line {})", methods(rule), rule.pattern, rule.line)
}

/// Such as `jwt + user.update + login_method="otp"`.
pub fn requirements(rule: &Rule) -> String {
    let credential = match rule.auth {
        _ if rule.public => "public",
        AuthKinds { jwt: true, api_key: true } => "jwt or api_key",
        AuthKinds { jwt: true, .. } => "jwt",
        AuthKinds { .. } => "api_key",
    };
    let mut parts = vec![credential.to_owned()];
    parts.extend(rule.required_permissions.iter().cloned());
    parts.extend(rule.conditions.iter().map(|condition| format!("{}={}", condition.name, condition.written)));
    parts.join(" + ")
}

pub fn target(file: &RouteFile, target: Option<&Target>) -> String {
    match target {
        None => "by routing rule".into(),
        Some(Target::Backend(backend)) => backend_name(file, *backend).into(),
        Some(Target::Split(shares)) => {
            let shares = shares.iter().map(|(backend, weight)| format!("{}:{weight}", backend_name(file, *backend)));
            shares.collect::<Vec<_>>().join(" / ")
        }
    }
}

pub fn backend_name(file: &RouteFile, backend: usize) -> &str {
    file.backends.get(backend).map_or("", |backend| &backend.name)
}
