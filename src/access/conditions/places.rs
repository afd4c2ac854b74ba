//! The places of a request that each kind of field is read from.

use http::HeaderName;

use super::form;
use super::occurrences::{Found, Place};
use crate::access::body::{BodyError, Charset};
use crate::access::json::Value;
use crate::access::{Facts, Unmet};
use crate::config::model::{Extent, Field, PathPart, Verified, is_identity_header, is_same_header, is_tenant_id};
use crate::envelope::Refusal;
use crate::routing::path;

pub fn occurrences<'r>(field: &Field, facts: &Facts<'r>) -> Result<Found<'r>, Unmet> {
    let mut found = Found::default();
    for (_, text) in path_parts(field, facts.path) {
        found.add(Place::Path, true, Value::of_bytes(path::decode(text)));
    }
    match field {
        Field::Path(_) => {}
        Field::Verified(which) => in_credential(*which, facts, &mut found)?,
        Field::Query(name) => in_query(name, facts, &mut found)?,
        Field::Header(_) if field.is_permissions() => {
            if let Some(held) = facts.permissions()? {
                found.add(Place::Credential, true, Value::list(held.iter()));
            }
        }
        Field::Header(name) => in_headers(name, facts, &mut found)?,
        Field::Body(name) => in_body(name, facts, &mut found)?,
        Field::Claim(name) => {
            for (key, value) in facts.identity()?.iter().flat_map(|identity| identity.claims()) {
                found.descend(key, value, name, Place::Credential, true);
            }
        }
        Field::Anywhere { name, .. } => {
            in_query(name, facts, &mut found)?;
            in_body(name, facts, &mut found)?;
        }
    }
    if field.is_tenant() {
        found.drop_nulls();
        if !found.is_present() {
            in_credential(Verified::TenantId, facts, &mut found)?;
        }
    }
    Ok(found)
}

/// The one value that a placeholder stands for. Occurrences that disagree give it none.
pub fn placeholder<'r>(field: &Field, facts: &Facts<'r>) -> Result<Option<Value<'r>>, Unmet> {
    match field {
        // The usual placeholder, which cannot occur twice.
        Field::Verified(which) => Ok(verified(*which, facts)?.filter(|value| !value.is_empty())),
        _ => Ok(occurrences(field, facts)?.into_only_value()),
    }
}

/// The parts of `raw_path` that `field` reads, each with its raw text.
pub fn path_parts<'p>(field: &Field, raw_path: &'p str) -> impl Iterator<Item = (PathPart, &'p str)> {
    let mut previous = "";
    let segments = path::segments(if field.may_read_path() { raw_path } else { "" });
    segments.enumerate().filter_map(move |(at, segment)| {
        let before = std::mem::replace(&mut previous, segment);
        let extent = match field {
            Field::Anywhere { path, .. } => {
                path.binds(at, || percent_encoding::percent_decode_str(before).decode_utf8_lossy())?
            }
            _ => field.parts().iter().find(|part| part.at == at)?.extent.clone(),
        };
        let part = PathPart { at, extent };
        let text = if part.extent == Extent::Segment { segment } else { path::part(raw_path, &part)? };
        Some((part, text))
    })
}

fn verified<'r>(which: Verified, facts: &Facts<'r>) -> Result<Option<Value<'r>>, Unmet> {
    Ok(facts.identity()?.and_then(|identity| match which {
        Verified::UserId => identity.user_id.as_deref().map(Value::text),
        Verified::TenantId => identity.tenant_id.as_deref().map(Value::text),
        Verified::LoginMethod => identity.login_methods(),
    }))
}

fn in_credential<'r>(which: Verified, facts: &Facts<'r>, found: &mut Found<'r>) -> Result<(), Unmet> {
    if let Some(value) = verified(which, facts)? {
        found.add(Place::Credential, true, value);
    }
    Ok(())
}

fn in_query<'r>(name: &str, facts: &Facts<'r>, found: &mut Found<'r>) -> Result<(), Unmet> {
    let Some(query) = facts.query.filter(|query| !query.is_empty()) else { return Ok(()) };
    match Charset::of(facts.headers) {
        Charset::Other => return Err(Refusal::from(BodyError::Charset).into()),
        charset => form::find(query.as_bytes(), name, Place::Query, charset != Charset::Wide, found),
    }
    Ok(())
}

fn in_body<'r>(name: &str, facts: &Facts<'r>, found: &mut Found<'r>) -> Result<(), Unmet> {
    let is_dropped = ["GET", "HEAD"].iter().any(|read| facts.method.as_str().eq_ignore_ascii_case(read));
    found.in_body(facts.body()?, name, !is_dropped);
    Ok(())
}

fn in_headers<'r>(name: &HeaderName, facts: &Facts<'r>, found: &mut Found<'r>) -> Result<(), Unmet> {
    let is_anonymous = facts.caller()?.is_none();
    if let Some(which) = Verified::in_header(name.as_str()).filter(|_| !is_anonymous) {
        return in_credential(which, facts, found);
    }
    // A header that the gateway drops never reaches the backend, so it cannot be the field.
    let is_kept = |value: &[u8]| match name.as_str() {
        "x-tenant-id" => str::from_utf8(value).is_ok_and(is_tenant_id),
        "x-trace-id" => true,
        _ => !is_identity_header(name),
    };
    for (key, value) in facts.headers.iter().filter(|(key, _)| is_same_header(key.as_str(), name.as_str())) {
        let is_certain = key == name && is_kept(value.as_bytes());
        found.add(Place::Header, is_certain, Value::of_bytes(value.as_bytes().into()));
    }
    Ok(())
}
