//! Finds values in a token's claims, by name, dotted path or JSON pointer.

use std::borrow::Cow;

use super::ClaimsError;
use crate::access::json::{self, Members, Raw};
use crate::config::model::{ClaimPath, TENANT};

/// A token's payload, split at the top level.
pub struct Claims<'j> {
    pub(in crate::access) payload: &'j str,
    members: Members<'j>,
}

/// A claim is repeated, on which readers disagree, or has a type that does not fit.
pub struct Unusable;

/// A value that is not `null`, if there is one.
pub type Claim<'j> = Result<Option<Raw<'j>>, Unusable>;

impl<'j> Claims<'j> {
    pub fn parse(json: &'j [u8]) -> Result<Self, ClaimsError> {
        let payload = str::from_utf8(json).map_err(|_| ClaimsError::NotAnObject)?;
        Ok(Self { payload, members: json::members(payload).ok_or(ClaimsError::NotAnObject)? })
    }

    pub(in crate::access) fn get(&self, name: &str) -> Claim<'j> {
        only(&self.members, name)
    }

    /// Every value of a claim, repeats included.
    pub(super) fn each(&self, name: &str) -> impl Iterator<Item = Raw<'j>> {
        self.members.iter().filter(move |(key, _)| key == name).map(|(_, value)| *value)
    }

    /// `tenant` stands for `{tenant}`.
    pub(super) fn at(&self, path: &ClaimPath, tenant: &str) -> Claim<'j> {
        match self.get(&path.written.replace(TENANT, tenant))? {
            Some(whole) => Ok(Some(whole)),
            None => Walk::along(path, tenant).in_object(&self.members, &path.steps, true),
        }
    }

    /// For a path with a `*`, the keys there under which the rest of the path exists. `None` for any other path.
    pub(super) fn keys_at(&self, path: &ClaimPath, tenant: &str) -> Option<Result<Vec<Cow<'j, str>>, Unusable>> {
        let at = path.steps.iter().position(|step| step == ClaimPath::ANY_KEY)?;
        let (walk, before, after) = (Walk::along(path, tenant), &path.steps[..at], &path.steps[at + 1..]);
        let members = match before {
            [] => Ok(self.members.clone()),
            _ => walk.in_object(&self.members, before, true).and_then(|object| match object {
                Some(object) => json::members(object.get()).ok_or(Unusable),
                None => Ok(Vec::new()),
            }),
        };
        let exists = |value| walk.in_value(value, after).is_ok_and(|found| found.is_some_and(|it| !is_false(it)));
        Some(
            members
                .map(|members| members.into_iter().filter(|(_, value)| exists(*value)).map(|(key, _)| key).collect()),
        )
    }
}

/// An object's keys, less those that it sets to `false`.
pub(super) fn keys_of(object: Raw<'_>) -> Option<Vec<Cow<'_, str>>> {
    Some(json::members(object.get())?.into_iter().filter(|(_, value)| !is_false(*value)).map(|(key, _)| key).collect())
}

fn is_false(value: Raw<'_>) -> bool {
    value.get() == "false"
}

fn only<'j>(members: &Members<'j>, name: &str) -> Claim<'j> {
    let mut values = members.iter().filter(|(key, _)| key == name).map(|(_, value)| *value);
    match (values.next(), values.next()) {
        (first, None) => Ok(first.filter(|value| value.get() != "null")),
        _ => Err(Unusable),
    }
}

#[derive(Clone, Copy)]
struct Walk<'t> {
    tenant: &'t str,
    /// A key may then have dots of its own, as `https://example.com/claims` does.
    is_dotted: bool,
}

impl<'t> Walk<'t> {
    fn along(path: &ClaimPath, tenant: &'t str) -> Self {
        Self { tenant, is_dotted: !path.is_pointer() }
    }

    /// The longest key that is there decides.
    fn in_object<'j>(self, members: &Members<'j>, steps: &[String], is_top: bool) -> Claim<'j> {
        // Joined with the next step, the tenant `a` could spell the key of the tenant `a.b`.
        let joinable = steps.iter().take_while(|step| is_top || !step.contains(TENANT)).count();
        for length in (1..=if self.is_dotted { joinable.max(1) } else { 1 }).rev() {
            let (key, rest) = steps.split_at_checked(length).ok_or(Unusable)?;
            if let Some(value) = only(members, &key.join(".").replace(TENANT, self.tenant))? {
                return self.in_value(value, rest);
            }
        }
        Ok(None)
    }

    fn in_value<'j>(self, value: Raw<'j>, steps: &[String]) -> Claim<'j> {
        let Some((step, rest)) = steps.split_first().filter(|_| value.get() != "null") else {
            return Ok(Some(value).filter(|value| value.get() != "null"));
        };
        if let Some(members) = json::members(value.get()) {
            return self.in_object(&members, steps, false);
        }
        // The step is read before the tenant is filled in, so that the tenant `0` is no index.
        let (items, index) = json::items(value.get()).zip(step.parse::<usize>().ok()).ok_or(Unusable)?;
        items.get(index).map_or(Ok(None), |item| self.in_value(*item, rest))
    }
}
