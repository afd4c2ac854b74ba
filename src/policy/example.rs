//! Builds a request that a rule should admit, with as little as the rule asks for.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use http::Method;
use http::header::{COOKIE, HOST};
use serde::Serialize;
use serde_json::{Value, json};

use super::request::{self, Request};
use super::{Explanation, explain};
use crate::access::{CredentialKind, Draft, RuleSet};
use crate::config::model::{Field, Glob, Requirements, RoutingMatch, Verified};
use crate::config::settings::DecisionSettings;
use crate::outbound::encode_segment;
use crate::routing::samples::Path;

/// How many sets of choices are tried for each goal.
const VARIATIONS: usize = 12;
const USER: &str = "someone";
const API_KEY: &str = "x-api-key";
/// Addresses that RFC 5737 keeps for examples.
const DOCUMENTATION: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1)), IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1))];

/// In the shape of a case for `test`.
#[derive(Clone, Debug, Serialize)]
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

/// What an example must be.
#[derive(Clone, Copy)]
pub(super) struct Goal<'g> {
    pub admitted_by: &'g Requirements,
    pub refused_by: Option<&'g Requirements>,
    /// The routing rule to match.
    pub gate: &'g RoutingMatch,
    pub method: &'g Method,
    pub path: &'g Path,
}

impl Example {
    /// Requests to try, the likeliest first: each makes other choices among the credentials and values accepted.
    pub(super) fn candidates<'g>(goals: &'g [Goal]) -> impl Iterator<Item = Self> + Clone + 'g {
        let aimed = (0..VARIATIONS).flat_map(|variation| goals.iter().map(move |goal| Self::new(*goal, variation)));
        // What is chosen to fail the rival may also take the request to another rule.
        let plain = (0..VARIATIONS).flat_map(|variation| {
            let goals = goals.iter().filter(|goal| goal.refused_by.is_some());
            goals.map(move |goal| Self::new(Goal { refused_by: None, ..*goal }, variation))
        });
        aimed.chain(plain)
    }

    fn new(Goal { admitted_by, refused_by, gate, method, path }: Goal, variation: usize) -> Self {
        let mut draft = Draft::new(path.clone(), variation);
        match_gate(gate, admitted_by.credentials().is_public(), &mut draft);
        match refused_by {
            Some(rival) => admitted_by.example_against(rival, &mut draft),
            None => admitted_by.example(&mut draft),
        }
        let mut example = Self {
            method: method.to_string(),
            path: draft.path.to_string(),
            headers: BTreeMap::new(),
            claims: Value::Null,
            body: Value::Null,
            client_ip: draft.addresses.and_then(|addresses| {
                DOCUMENTATION.into_iter().find(|ip| addresses.contains(*ip)).or_else(|| addresses.samples().next())
            }),
        };
        if let Some(credential) = draft.credential {
            example.claims = json!({ "sub": USER, "tenant": "some-tenant" });
            if !draft.permissions.is_empty() {
                example.claims["permissions"] = draft.permissions.into();
            }
            if credential == CredentialKind::ApiKey {
                example.headers.insert(API_KEY.into(), "some-key".into());
            }
        }
        for (field, value) in &draft.values {
            example.put(field, value);
        }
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
                self.path += &format!("{separator}{}={}", encode_segment(name), encode_segment(value));
            }
            Field::Path(_) => {}
        }
    }

    /// Names `method` in the query's `_method`.
    pub(super) fn claiming(mut self, method: &Method) -> Self {
        self.put(&Field::Query("_method".into()), method.as_str());
        self
    }

    /// The same request from another caller, who may be on another side of a split.
    pub(super) fn by_caller(&self, number: u8) -> Self {
        let mut example = self.clone();
        if let Some(key) = example.headers.get_mut(API_KEY) {
            *key += &format!("-{number}");
        } else if example.claims["sub"] == USER {
            example.claims["sub"] = format!("{USER}-{number}").into();
        } else {
            example.client_ip.get_or_insert(Ipv4Addr::new(203, 0, 113, number).into());
        }
        example
    }

    /// `None` if the example cannot be sent.
    pub(super) fn dry_run(&self, rules: &RuleSet) -> Option<Explanation> {
        let text = |json: &Value| (!json.is_null()).then(|| json.to_string());
        let headers =
            self.headers.iter().map(|(name, value)| request::header(name, value)).collect::<Result<_, _>>().ok()?;
        let (method, target) = (request::parse_method(&self.method).ok()?, request::parse_target(&self.path).ok()?);
        let request = Request::new(method, target, headers, text(&self.claims), text(&self.body)).ok()?;
        Some(explain(rules, &DecisionSettings::DEFAULT, &Request { client_ip: self.client_ip, ..request }))
    }
}

/// Before the rule's own choices, which can then take these values.
fn match_gate(gate: &RoutingMatch, is_public: bool, draft: &mut Draft) {
    // A lone `*` matches any text, but a tenant or a user cannot be empty.
    let text = |glob: &Glob| if glob.text.is_empty() && glob.any_after { "any".into() } else { glob.text.clone() };
    if let Some(tenant) = &gate.tenant {
        draft.set(&Field::Verified(Verified::TenantId), &text(tenant));
    }
    for (name, glob) in &gate.headers {
        let verified = Verified::in_header(name.as_str()).filter(|_| !is_public);
        draft.set(&verified.map_or_else(|| Field::Header(name.clone()), Field::Verified), &text(glob));
    }
    gate.query.iter().for_each(|(name, glob)| draft.set(&Field::Query(name.clone()), &text(glob)));
    gate.host.iter().for_each(|glob| draft.set(&Field::Header(HOST), &text(glob)));
    let cookies: Vec<_> = gate.cookies.iter().map(|(name, glob)| format!("{name}={}", text(glob))).collect();
    if !cookies.is_empty() {
        draft.set(&Field::Header(COOKIE), &cookies.join("; "));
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
