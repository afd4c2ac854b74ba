//! A request being put together so that a rule admits it.

use std::sync::Arc;

use super::conditions::path_parts;
use super::{Answer, CredentialKind};
use crate::config::model::{
    AcceptedIssuers, AddressSet, Condition, CredentialPlace, Extent, Field, Issuer, PathPart, Verified,
};
use crate::routing::samples::{Path, PathSegment};

/// The user of an example that needs no particular one.
pub const USER: &str = "someone";
/// The same for its tenant.
pub const TENANT_ID: &str = "some-tenant";

/// The first choice for a field stands.
pub struct Draft {
    pub path: Path,
    /// The fields outside the path, in the order chosen.
    pub values: Vec<(Field, String)>,
    pub credential: Option<CredentialKind>,
    pub credential_place: Option<CredentialPlace>,
    /// The credential is sent, but stands for no caller.
    pub is_credential_bad: bool,
    /// `None` is `default`.
    pub issuer: Option<DraftIssuer>,
    pub permissions: Vec<String>,
    /// Where the client may be. `None` if that does not matter.
    pub addresses: Option<AddressSet>,
    /// What an authorizer says of the request.
    pub answer: Option<Answer>,
    /// What is left of the number that picks among alternatives.
    pub(super) variation: usize,
    /// The conditions that the request must meet, which several may put on one field.
    pub(super) wanted: Vec<Condition>,
    /// The conditions of the rule that should refuse it.
    pub(super) avoided: Vec<Condition>,
    /// The issuers of that rule.
    pub(super) avoided_issuers: Option<AcceptedIssuers>,
}

/// The issuer of a draft's token.
pub struct DraftIssuer {
    pub entry: Arc<Issuer>,
    /// The entry that should refuse the token.
    pub rival: Option<Arc<Issuer>>,
    /// Claims that meet the entry's `require`.
    pub required: Vec<(Field, String)>,
}

impl Draft {
    /// Each `variation` makes other choices among the credentials, members and values that a rule accepts.
    pub fn new(path: Path, variation: usize) -> Self {
        Self {
            path,
            values: Vec::new(),
            credential: None,
            credential_place: None,
            is_credential_bad: false,
            issuer: None,
            permissions: Vec::new(),
            addresses: None,
            answer: None,
            variation,
            wanted: Vec::new(),
            avoided: Vec::new(),
            avoided_issuers: None,
        }
    }

    pub(super) fn choose<'c, T>(&mut self, choices: &'c [T]) -> Option<&'c T> {
        let chosen = choices.get(self.variation.checked_rem(choices.len())?);
        self.variation /= choices.len();
        chosen
    }

    /// The value chosen for a field, if one has been.
    pub fn get(&self, field: &Field) -> Option<String> {
        match self.parts(field).first() {
            Some(part) if self.is_free(part) => None,
            Some(part) => {
                let values = self.segments_of(part).iter().map(|segment| part.extent.value_in(&segment.text));
                Some(values.collect::<Vec<_>>().join("/"))
            }
            None => self.values.iter().find(|(known, _)| *known == self.place(field)).map(|(_, value)| value.clone()),
        }
    }

    pub fn set(&mut self, field: &Field, value: &str) {
        let parts = self.parts(field);
        for part in &parts {
            match &part.extent {
                _ if !self.is_free(part) => {}
                Extent::Rest => drop(self.path.0.splice(part.at.., value.split('/').map(PathSegment::fixed))),
                extent => self.path.0[part.at] = PathSegment::fixed(extent.segment_with(value)),
            }
        }
        if field.is_permissions() {
            self.permissions.extend(value.split(' ').map(String::from));
        } else if parts.is_empty() && self.get(field).is_none() {
            self.values.push((self.place(field), value.into()));
        }
    }

    /// Where the draft keeps the field's value. Two fields with one place are the same to it.
    pub(super) fn place(&self, field: &Field) -> Field {
        let parts = self.parts(field);
        match field {
            _ if !parts.is_empty() => Field::Path(parts),
            Field::Anywhere { name, .. } => Field::Query(name.clone()),
            Field::Header(name) if self.credential.is_some() => {
                Verified::in_header(name.as_str()).map_or_else(|| field.clone(), Field::Verified)
            }
            _ => field.clone(),
        }
    }

    fn parts(&self, field: &Field) -> Vec<PathPart> {
        path_parts(field, &self.path.to_string()).map(|(part, _)| part).collect()
    }

    fn segments_of(&self, part: &PathPart) -> &[PathSegment] {
        let end = if part.extent == Extent::Rest { self.path.0.len() } else { part.at + 1 };
        self.path.0.get(part.at..end).unwrap_or_default()
    }

    /// Whether any value can stand there, and leave the path under the same rules.
    fn is_free(&self, part: &PathPart) -> bool {
        let (segments, with_any_value) = (self.segments_of(part), part.extent.segment_with("\0"));
        let takes_any = |it: &PathSegment| it.free_within.as_ref().is_some_and(|it| it.fits(with_any_value.as_bytes()));
        !segments.is_empty() && segments.iter().all(takes_any)
    }
}
