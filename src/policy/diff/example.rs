//! Builds a request that a rule should admit, with as little as the rule asks for.

use std::collections::{BTreeMap, HashMap};

use http::Method;
use percent_encoding::utf8_percent_encode;
use serde::Serialize;
use serde_json::{Value, json};

use super::openings::literal;
use super::paths::{Path, RESERVED};
use crate::config::model::{Comparison, Condition, Field, Operand, RoutingMatch, Rule, Test, Verified};
use crate::policy::request::{self, Request};

/// In the shape of a case for `test`.
#[derive(Clone, Serialize)]
pub struct Example {
    pub method: String,
    pub path: String,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Value::is_null")]
    pub claims: Value,
    #[serde(skip_serializing_if = "Value::is_null")]
    pub body: Value,
}

impl Example {
    /// Each `variation` makes other choices among the credentials and values that `rule` accepts.
    pub(super) fn admitted_by(
        rule: &Rule,
        gate: &RoutingMatch,
        method: &Method,
        path: &Path,
        variation: usize,
    ) -> Self {
        let mut draft = Draft { path: path.clone(), values: HashMap::new(), order: Vec::new() };
        if let Some(tenant) = &gate.tenant {
            draft.set(&Field::Verified(Verified::TenantId), &tenant.text);
        }
        for condition in &rule.conditions {
            draft.satisfy(condition, variation / 2);
        }

        let mut example = Self {
            method: method.to_string(),
            path: draft.path.to_string(),
            headers: BTreeMap::new(),
            claims: Value::Null,
            body: Value::Null,
        };
        if !rule.public {
            example.claims = json!({ "sub": "someone", "tenant": "some-tenant" });
            if !rule.required_permissions.is_empty() {
                example.claims["permissions"] = rule.required_permissions.clone().into();
            }
            if rule.auth.api_key && (!rule.auth.jwt || variation % 2 == 1) {
                example.headers.insert("x-api-key".into(), "some-key".into());
            }
        }
        for (field, value) in draft.order.iter().filter_map(|field| Some((field, draft.values.get(field)?))) {
            example.put(field, value);
        }
        example.pass(gate);
        example
    }

    fn put(&mut self, field: &Field, value: &str) {
        match field {
            Field::Verified(Verified::UserId) => put_nested(&mut self.claims, "sub", value),
            Field::Verified(Verified::TenantId) => put_nested(&mut self.claims, "tenant", value),
            Field::Verified(Verified::LoginMethod) => put_nested(&mut self.claims, "login_method", value),
            Field::Claim(name) => put_nested(&mut self.claims, name, value),
            Field::Body(name) => put_nested(&mut self.body, name, value),
            Field::Header(name) => drop(self.headers.insert(name.to_string(), value.into())),
            Field::Query(name) | Field::Anywhere { name, .. } => {
                let separator = if self.path.contains('?') { '&' } else { '?' };
                self.path += &format!(
                    "{separator}{}={}",
                    utf8_percent_encode(name, RESERVED),
                    utf8_percent_encode(value, RESERVED)
                );
            }
            Field::Path(_) => {}
        }
    }

    fn pass(&mut self, gate: &RoutingMatch) {
        self.headers.extend(gate.headers.iter().map(|(name, glob)| (name.to_string(), glob.text.clone())));
        self.headers.extend(gate.host.iter().map(|glob| ("host".into(), glob.text.clone())));
        let cookies: Vec<_> = gate.cookies.iter().map(|(name, glob)| format!("{name}={}", glob.text)).collect();
        if !cookies.is_empty() {
            self.headers.insert("cookie".into(), cookies.join("; "));
        }
        for (name, glob) in &gate.query {
            self.put(&Field::Query(name.clone()), &glob.text);
        }
    }

    pub(super) fn request(&self) -> Option<Request> {
        let text = |json: &Value| (!json.is_null()).then(|| json.to_string());
        let headers =
            self.headers.iter().map(|(name, value)| request::header(name, value)).collect::<Result<_, _>>().ok()?;
        let (method, target) = (request::parse_method(&self.method).ok()?, request::parse_target(&self.path).ok()?);
        Request::new(method, target, headers, text(&self.claims), text(&self.body)).ok()
    }
}

fn put_nested(json: &mut Value, name: &str, value: &str) {
    let mut place = json;
    // Deeper values would not load again, and the example stays unconfirmed.
    for step in name.split('.').take(crate::config::route_file::text::MAX_DEPTH) {
        if !place.is_object() {
            *place = json!({});
        }
        place = &mut place[step];
    }
    *place = value.into();
}

/// The values chosen so far. The first choice for a field stands.
struct Draft {
    path: Path,
    values: HashMap<Field, String>,
    order: Vec<Field>,
}

impl Draft {
    fn get(&self, field: &Field) -> Option<String> {
        match field.positions().first() {
            Some(at) => self.path.0.get(*at).filter(|(_, fixed)| *fixed).map(|(segment, _)| segment.clone()),
            None => self.values.get(field).cloned(),
        }
    }

    fn set(&mut self, field: &Field, value: &str) {
        for at in field.positions() {
            if let Some(segment) = self.path.0.get_mut(*at).filter(|(_, fixed)| !fixed) {
                *segment = (value.into(), true);
            }
        }
        if field.positions().is_empty() && !self.values.contains_key(field) {
            self.values.insert(field.clone(), value.into());
            self.order.push(field.clone());
        }
    }

    fn satisfy(&mut self, condition: &Condition, variation: usize) {
        let is_exclusion = |test: &Test| matches!(test, Test::Compare(Comparison::NotEqual, _));
        let wanted = condition.tests.iter().filter(|test| !is_exclusion(test)).flat_map(Test::operands);
        let choices: Vec<String> = wanted
            .filter_map(|operand| match operand {
                Operand::Placeholder(field) => self.get(field),
                _ => literal(operand).map(String::from),
            })
            .collect();
        // From the end of a list, where values are usually added.
        let chosen = choices.iter().rev().cycle().nth(variation).cloned();
        let value = self.get(&condition.field).or(chosen).unwrap_or_else(|| (1001 + variation).to_string());
        self.set(&condition.field, &value);
        for test in &condition.tests {
            for operand in test.operands() {
                if let Operand::Placeholder(field) = operand {
                    self.set(field, if is_exclusion(test) { "another" } else { &value });
                }
            }
        }
    }
}
