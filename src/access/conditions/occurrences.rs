//! Every value that a backend might take for a field.

use std::fmt;

use http::HeaderName;
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::body::Body;
use super::{Facts, form};
use crate::access::is_tenant_id;
use crate::access::json::{self, Members, Value};
use crate::config::model::{Field, Verified, is_same_name};
use crate::config::route_file::is_identity_header;

/// A field that occurs more often fails its condition.
pub const MAX_OCCURRENCES: usize = 256;

#[derive(Clone, Copy)]
pub enum Place {
    Credential,
    Path,
    Query,
    Header,
    Body,
}

pub struct Occurrence<'r> {
    pub value: Value<'r>,
    place: Place,
    /// False for a spelling that only some backends read, such as `User_ID` or `user_id[]`. It
    /// must satisfy the condition, but cannot stand in for the field.
    literal: bool,
}

impl fmt::Display for Occurrence<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match self.place {
            Place::Credential => "the credential",
            Place::Path => "the path",
            Place::Query => "the query",
            Place::Header => "a header",
            Place::Body => "the body",
        };
        write!(f, "{} in {place}{}", self.value, if self.literal { "" } else { " (as some backends read it)" })
    }
}

#[derive(Default)]
pub struct Found<'r> {
    pub list: SmallVec<[Occurrence<'r>; 2]>,
}

impl<'r> Found<'r> {
    pub fn add(&mut self, place: Place, literal: bool, value: Value<'r>) {
        if self.list.len() <= MAX_OCCURRENCES {
            self.list.push(Occurrence { value, place, literal });
        }
    }

    /// Whether the field is there for every backend, and every occurrence was seen.
    pub fn is_present(&self) -> bool {
        self.list.len() <= MAX_OCCURRENCES && self.list.iter().any(|occurrence| occurrence.literal)
    }

    /// Follows the dotted `name` from one member of an object. A key may itself have dots, as
    /// the namespaced claim `https://example.com/roles` does.
    fn descend(&mut self, key: &str, value: &'r RawValue, name: &str, place: Place, literal: bool) {
        let in_body = matches!(place, Place::Body);
        let is = |wanted: &str| key == wanted || in_body && is_same_name(key, wanted);
        if is(name) {
            return self.add(place, literal && key == name && !(in_body && key.contains('.')), Value::of(value));
        }
        for (dot, _) in name.match_indices('.') {
            let (Some(head), Some(rest)) = (name.get(..dot), name.get(dot + 1..)) else { continue };
            if !is(head) {
                continue;
            }
            let before = self.list.len();
            let literal = literal && key == head && !(in_body && key.contains('.'));
            for (key, value) in json::members(value.get()).into_iter().flatten() {
                self.descend(&key, value, rest, place, literal);
            }
            // Of `{"a": {"b": 1}, "a": {}}` a backend may keep the second.
            if !self.list.iter().skip(before).any(|occurrence| occurrence.literal == literal) {
                self.add(place, false, Value::Nothing);
            }
        }
    }

    fn in_members(&mut self, members: &Members<'r>, name: &str, literal: bool) {
        for (key, value) in members {
            self.descend(key, value, name, Place::Body, literal);
        }
    }
}

pub struct Request<'a, 'r> {
    pub facts: &'a Facts<'r>,
    pub body: &'a Body<'r>,
}

impl<'r> Request<'_, 'r> {
    pub fn occurrences(&self, field: &Field) -> Found<'r> {
        let mut found = Found::default();
        for position in field.positions() {
            found.add(Place::Path, true, self.facts.matched.segment(*position).map_or(Value::Nothing, Value::of_bytes));
        }
        match field {
            Field::Path(_) => {}
            Field::Verified(which) => self.in_credential(*which, &mut found),
            Field::Query(name) => self.in_query(name, &mut found),
            Field::Header(name) => self.in_headers(name, &mut found),
            Field::Body(name) => self.in_body(name, &mut found),
            Field::Claim(name) => {
                for (key, value) in self.facts.identity.iter().flat_map(|identity| identity.claims()) {
                    found.descend(key, value, name, Place::Credential, true);
                }
            }
            Field::Anywhere { name, .. } => {
                self.in_query(name, &mut found);
                self.in_body(name, &mut found);
                if name == "tenant_id" && !found.is_present() {
                    self.in_credential(Verified::TenantId, &mut found);
                }
            }
        }
        found
    }

    /// The one value that a placeholder stands for. Occurrences that disagree give it none.
    pub fn placeholder(&self, field: &Field) -> Option<Value<'r>> {
        let found = self.occurrences(field);
        let is_present = found.is_present();
        let mut values = found.list.into_iter().map(|occurrence| occurrence.value);
        values.next().filter(|first| is_present && !first.is_empty() && values.all(|other| other == *first))
    }

    fn in_credential(&self, which: Verified, found: &mut Found<'r>) {
        let value = self.facts.identity.and_then(|identity| match which {
            Verified::UserId => identity.user_id.as_deref(),
            Verified::TenantId => identity.tenant_id.as_deref(),
            Verified::LoginMethod => identity.login_method.as_deref(),
        });
        if let Some(value) = value {
            found.add(Place::Credential, true, Value::Text(value.into()));
        }
    }

    fn in_query(&self, name: &str, found: &mut Found<'r>) {
        if let Some(query) = self.facts.query {
            form::find(query.as_bytes(), name, Place::Query, true, found);
        }
    }

    fn in_body(&self, name: &str, found: &mut Found<'r>) {
        found.in_members(&self.body.members, name, true);
        found.in_members(&self.body.listed, name, false);
        if let Some(bytes) = self.body.form {
            form::find(bytes, name, Place::Body, !self.body.is_json, found);
        }
    }

    fn in_headers(&self, name: &HeaderName, found: &mut Found<'r>) {
        if let Some(which) = Verified::in_header(name.as_str()) {
            self.in_credential(which, found);
        }
        let headers = self.facts.headers;
        // A header that the gateway drops never reaches the backend, so it cannot be the field.
        let is_hop_by_hop = headers
            .get_all(http::header::CONNECTION)
            .iter()
            .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
            .any(|listed| listed.trim_ascii().eq_ignore_ascii_case(name.as_ref()));
        let is_kept = |value: &[u8]| match name.as_str() {
            "x-tenant-id" => self.facts.identity.is_none() && str::from_utf8(value).is_ok_and(is_tenant_id),
            "x-trace-id" => true,
            _ => !is_identity_header(name),
        };
        // CGI and its heirs take `x_org` for `x-org`.
        let dashed = |byte| if byte == b'_' { b'-' } else { byte };
        for (key, value) in
            headers.iter().filter(|(key, _)| key.as_str().bytes().map(dashed).eq(name.as_str().bytes().map(dashed)))
        {
            let literal = key == name && !is_hop_by_hop && is_kept(value.as_bytes());
            found.add(Place::Header, literal, Value::of_bytes(value.as_bytes().into()));
        }
    }
}
