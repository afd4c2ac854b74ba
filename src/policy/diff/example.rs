//! Builds a request that a rule should admit, with as little as the rule asks for.

use std::collections::BTreeMap;
use std::net::IpAddr;

use http::Method;
use percent_encoding::utf8_percent_encode;
use serde::Serialize;
use serde_json::{Value, json};

use crate::access::{CredentialKind, Draft};
use crate::config::model::{Field, RoutingMatch, Rule, Verified};
use crate::policy::request::{self, Request};
use crate::routing::samples::{Path, RESERVED};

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_ip: Option<IpAddr>,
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
        let mut draft = Draft::new(path.clone(), variation);
        if let Some(tenant) = &gate.tenant {
            draft.set(&Field::Verified(Verified::TenantId), &tenant.text);
        }
        rule.requirements.example(&mut draft);

        let mut example = Self {
            method: method.to_string(),
            path: draft.path.to_string(),
            headers: BTreeMap::new(),
            claims: Value::Null,
            body: Value::Null,
            client_ip: draft.addresses.and_then(|addresses| addresses.samples().next()),
        };
        if let Some(credential) = draft.credential {
            example.claims = json!({ "sub": "someone", "tenant": "some-tenant" });
            if !draft.permissions.is_empty() {
                example.claims["permissions"] = draft.permissions.into();
            }
            if credential == CredentialKind::ApiKey {
                example.headers.insert("x-api-key".into(), "some-key".into());
            }
        }
        for (field, value) in &draft.values {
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
        let request = Request::new(method, target, headers, text(&self.claims), text(&self.body)).ok()?;
        Some(Request { client_ip: self.client_ip, ..request })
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
