//! Rules in words and as JSON.

use serde_json::{Value, json};

use crate::config::model::{RouteFile, Rule, Target};
use crate::routing::matching_order;

/// The rules in matching order. Each has `pattern`, `methods`, `access`, `permissions`,
/// `public`, `backends`, `line` and in a directory `file`, and under `rule` its fields with `defaults` filled in.
pub fn describe_rules(file: &RouteFile) -> Value {
    let describe = |rule: &Rule| {
        let backends = rule.target.iter().flat_map(Target::backends).map(|backend| backend_name(file, backend));
        let mut described = json!({
            "pattern": rule.pattern,
            "methods": methods(rule).split(',').collect::<Vec<_>>(),
            "access": rule.requirements.describe(),
            "permissions": rule.requirements.permissions().collect::<Vec<_>>(),
            "public": rule.is_public(),
            "backends": backends.collect::<Vec<_>>(),
            "line": rule.line.number,
            "rule": serde_json::from_str::<Value>(&rule.json).unwrap_or_default(),
        });
        if let Some(file) = &rule.line.file {
            described["file"] = json!(file);
        }
        described
    };
    matching_order(file).into_iter().map(describe).collect()
}

pub fn methods(rule: &Rule) -> String {
    rule.method_list().to_string()
}

pub fn title(rule: &Rule) -> String {
    rule.title().to_string()
}

pub fn title_and_access(rule: &Rule) -> String {
    format!("{}: {}", rule.title(), rule.requirements.describe())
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
