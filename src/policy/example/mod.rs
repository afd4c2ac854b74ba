//! Builds a request that a rule should admit, with as little as the rule asks for.

mod claims;
mod schemas;
mod variants;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use http::Method;
use http::header::{COOKIE, HOST};
use serde::Serialize;
use serde_json::Value;

use super::request::{self, Request, SOME_TOKEN, Sent, sent_in};
use super::{Explanation, explain};
use crate::access::{Answer, CredentialKind, Draft, EXAMPLE_USER as USER, RuleSet};
use crate::config::model::{
    CERTIFICATE_PREFIX, CredentialPlace, Field, Glob, Requirements, RoutingMatch, Validation, Verified,
};
use crate::config::settings::DecisionSettings;
use crate::outbound::encode_segment;
use crate::routing::samples::Path;

/// How many sets of choices are tried for each goal.
const VARIATIONS: usize = 12;
const SOME_KEY: &str = "some-key";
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_cert: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authorize: Option<Answer>,
}

/// What an example must be.
#[derive(Clone, Copy)]
pub(super) struct Goal<'g> {
    pub admitted_by: &'g Requirements,
    pub refused_by: Option<&'g Requirements>,
    pub validation: Option<&'g Validation>,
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

    /// Each `variation` makes other choices.
    pub(super) fn new(
        Goal { admitted_by, refused_by, validation, gate, method, path }: Goal,
        variation: usize,
    ) -> Self {
        let mut draft = Draft::new(path.clone(), variation);
        match_gate(gate, admitted_by.credentials().is_public(), variation, &mut draft);
        let signed_in = gate.reads_caller().then(|| admitted_by.signed_in());
        let admitted_by = signed_in.as_ref().unwrap_or(admitted_by);
        match refused_by {
            // A schema may fill in a field that was left out to fail the rival, so a failing value is tried too.
            Some(rival) if validation.is_some() && variation % 2 == 1 => {
                admitted_by.example_against(&schemas::with_optional_fields(rival), &mut draft);
            }
            Some(rival) => admitted_by.example_against(rival, &mut draft),
            None => admitted_by.example(&mut draft),
        }
        let mut example = Self {
            method: method.to_string(),
            path: draft.path.to_string(),
            headers: BTreeMap::new(),
            claims: Value::Null,
            body: Value::Null,
            client_ip: draft.addresses.as_ref().and_then(|addresses| {
                DOCUMENTATION.into_iter().find(|ip| addresses.contains(*ip)).or_else(|| addresses.samples().next())
            }),
            client_cert: None,
            authorize: draft.answer,
        };
        // A schema may forbid in the query what a bare name finds in the body as well.
        let prefers_body = validation.is_some() && !method.is_safe() && variation % 4 >= 2;
        let is_bare = |name: &str| {
            admitted_by.fields().iter().any(|it| matches!(it, Field::Anywhere { name: own, .. } if own == name))
        };
        for (field, value) in &draft.values {
            match field {
                Field::Query(name) if prefers_body && is_bare(name) => example.put(&Field::Body(name.clone()), value),
                _ => example.put(field, value),
            }
        }
        if let Some(wanted) = validation {
            example.match_schemas(wanted, admitted_by, method, &draft);
        }
        if let Some(credential) = draft.credential {
            example.authenticate(credential, &draft, refused_by);
        }
        example
    }

    fn authenticate(&mut self, credential: CredentialKind, draft: &Draft, rival: Option<&Requirements>) {
        if !draft.is_credential_bad {
            self.claims = claims::of(draft, draft.issuer.as_ref().filter(|_| credential == CredentialKind::Token));
        }
        // A dry run would put a token whose place goes unsaid wherever each rule looks for one.
        let rival_places = rival.map_or(&[][..], |rival| &rival.credentials().token_from);
        let is_implied = !draft.is_credential_bad
            && (rival_places.is_empty() || rival_places.contains(&CredentialPlace::Authorization));
        let sent = match (credential, &draft.credential_place) {
            (CredentialKind::Token, Some(CredentialPlace::Authorization)) if is_implied => return,
            (CredentialKind::Token, Some(place)) => sent_in(place, SOME_TOKEN),
            (CredentialKind::ApiKey, Some(place)) => sent_in(place, SOME_KEY),
            (CredentialKind::Certificate, _) | (_, None) => {
                let user = self.claims["sub"].as_str().unwrap_or(USER);
                self.client_cert = Some(user.trim_start_matches(CERTIFICATE_PREFIX).into());
                return;
            }
        };
        match sent {
            Sent::Query(pair) => self.add_to_query(&pair),
            Sent::Header(name, pair) if name == COOKIE && self.headers.contains_key(COOKIE.as_str()) => {
                self.headers.entry(COOKIE.to_string()).or_default().push_str(&format!("; {pair}"));
            }
            Sent::Header(name, value) => drop(self.headers.insert(name.to_string(), value)),
        }
    }

    /// What is about the caller goes into the claims.
    fn put(&mut self, field: &Field, value: &str) {
        match field {
            Field::Body(name) => claims::put_nested(&mut self.body, name, value),
            Field::Header(name) => drop(self.headers.insert(name.to_string(), value.into())),
            Field::Query(name) | Field::Anywhere { name, .. } => {
                self.add_to_query(&format!("{}={}", encode_segment(name), encode_segment(value)));
            }
            Field::Verified(_) | Field::Claim(_) | Field::Path(_) => {}
        }
    }

    /// Without the query.
    pub(super) fn raw_path(&self) -> &str {
        self.path.split('?').next().unwrap_or_default()
    }

    fn query(&self) -> &str {
        self.path.split_once('?').map_or("", |(_, query)| query)
    }

    /// The body as it is sent.
    pub fn body_text(&self) -> Option<String> {
        (!self.body.is_null()).then(|| self.body.as_str().map_or_else(|| self.body.to_string(), String::from))
    }

    fn add_to_query(&mut self, pair: &str) {
        let separator = if self.path.contains('?') { '&' } else { '?' };
        self.path += &format!("{separator}{pair}");
    }

    /// Names `method` in the query's `_method`.
    pub(super) fn claiming(mut self, method: &Method) -> Self {
        self.put(&Field::Query("_method".into()), method.as_str());
        self
    }

    /// `None` if the example cannot be sent.
    pub(super) fn dry_run(&self, rules: &RuleSet) -> Option<Explanation> {
        self.dry_run_with(rules, &DecisionSettings::DEFAULT)
    }

    pub(super) fn dry_run_with(&self, rules: &RuleSet, settings: &DecisionSettings) -> Option<Explanation> {
        let claims = (!self.claims.is_null()).then(|| self.claims.to_string());
        let headers =
            self.headers.iter().map(|(name, value)| request::header(name, value)).collect::<Result<_, _>>().ok()?;
        let (method, target) = (request::parse_method(&self.method).ok()?, request::parse_target(&self.path).ok()?);
        let request = Request::new(method, target, headers, claims, self.body_text()).ok()?;
        let request = Request {
            client_ip: self.client_ip,
            client_cert: self.client_cert.clone(),
            authorize: self.authorize,
            ..request
        };
        Some(explain(rules, settings, &request))
    }
}

/// Before the rule's own choices, which can then take these values.
fn match_gate(gate: &RoutingMatch, is_public: bool, variation: usize, draft: &mut Draft) {
    let text = |Glob { text, any_before, any_after }: &Glob| {
        // An earlier routing rule may take the bare text. No id is empty, and no host starts with a dot.
        let fills = variation % 3 == 2;
        let before = if *any_before && (fills || text.is_empty() || text.starts_with('.')) { "any" } else { "" };
        [before, text, if *any_after && fills { "-any" } else { "" }].concat()
    };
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
