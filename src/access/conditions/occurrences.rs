//! Every value that a backend might take for a field.

use std::fmt;

use smallvec::SmallVec;

use super::form;
use crate::access::body::Body;
use crate::access::json::{self, Raw, Value};
use crate::config::model::is_same_name;

/// A field that occurs more often, in what is read before forwarding, fails its condition.
pub const MAX_OCCURRENCES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Credential,
    Path,
    Query,
    Header,
    Body,
}

pub struct Occurrence<'r> {
    pub value: Value<'r>,
    pub place: Place,
    /// False for what only some backends read, such as `User_ID`, `user_id[]` or the body of a GET.
    /// It must satisfy the condition, but cannot stand in for the field.
    pub is_certain: bool,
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
        write!(f, "{} in {place}{}", self.value, if self.is_certain { "" } else { " (as some backends read it)" })
    }
}

#[derive(Default)]
pub struct Found<'r> {
    list: SmallVec<[Occurrence<'r>; 2]>,
    is_cut_short: bool,
}

impl<'r> Found<'r> {
    pub fn add(&mut self, place: Place, is_certain: bool, value: Value<'r>) {
        if self.list.len() < MAX_OCCURRENCES {
            self.list.push(Occurrence { value, place, is_certain });
        } else {
            self.is_cut_short = true;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Occurrence<'r>> {
        self.list.iter()
    }

    pub fn is_complete(&self) -> bool {
        !self.is_cut_short
    }

    /// Whether the field is there for every backend.
    pub fn is_present(&self) -> bool {
        self.list.iter().any(|occurrence| occurrence.is_certain)
    }

    /// The one value that all occurrences have.
    pub fn into_only_value(self) -> Option<Value<'r>> {
        let is_usable = self.is_complete() && self.is_present();
        let mut values = self.list.into_iter().map(|occurrence| occurrence.value);
        values.next().filter(|first| is_usable && !first.is_empty() && values.all(|other| other == *first))
    }

    /// Drops each `null`. A backend may keep that one of a repeated key, so the body's others become uncertain.
    pub fn drop_nulls(&mut self) {
        let count = self.list.len();
        self.list.retain(|occurrence| occurrence.value != Value::Null);
        if self.list.len() < count {
            self.list.iter_mut().filter(|it| it.place == Place::Body).for_each(|it| it.is_certain = false);
        }
    }

    pub fn in_body(&mut self, body: &Body<'r>, name: &str, is_certain: bool) {
        for (members, is_certain) in [(&body.members, is_certain), (&body.listed, false)] {
            members.iter().for_each(|(key, value)| self.descend(key, *value, name, Place::Body, is_certain));
        }
        if let Some(bytes) = body.form {
            form::find(bytes, name, Place::Body, is_certain && body.is_surely_form, self);
        }
        for (part, content) in &body.parts {
            if let Some(spelling) = part.spelling_of(name) {
                spelling.add(self, Place::Body, is_certain && part.is_certain, || part.value(content));
            }
        }
    }

    /// Follows the dotted `name` from one member of an object. A key may itself have dots, as
    /// the namespaced claim `https://example.com/roles` does.
    pub fn descend(&mut self, key: &str, value: Raw<'r>, name: &str, place: Place, is_certain: bool) {
        let in_body = place == Place::Body;
        let is = |wanted: &str| key == wanted || in_body && is_same_name(key, wanted);
        if is(name) {
            return self.add(place, is_certain && key == name && !(in_body && key.contains('.')), Value::of(value));
        }
        for (dot, _) in name.match_indices('.') {
            let (Some(head), Some(rest)) = (name.get(..dot), name.get(dot + 1..)) else { continue };
            if !is(head) {
                continue;
            }
            let before = self.list.len();
            let is_certain = is_certain && key == head && !(in_body && key.contains('.'));
            let members = json::members(value.get());
            for (key, value) in members.iter().flatten() {
                self.descend(key, *value, rest, place, is_certain);
            }
            // Of `{"a": {"b": 1}, "a": {}}` a backend may keep the second.
            if !self.list.iter().skip(before).any(|occurrence| occurrence.is_certain == is_certain) {
                let may_hide_it = members.is_none() && value.get().starts_with(['{', '[']);
                self.add(place, false, if may_hide_it { Value::Unreadable } else { Value::Null });
            }
        }
    }
}
