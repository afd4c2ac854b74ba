//! `x-condition`: every occurrence of a field must satisfy it, and there must be one.

mod body;
mod compare;
mod form;
mod occurrences;
mod opening;
#[cfg(test)]
mod tests;

use http::HeaderMap;

use self::body::Body;
pub use self::body::{BodyKind, MAX_BODY, body_kind, is_compressed};
use self::occurrences::Request;
pub use self::opening::opens_with_brace;
use super::Identity;
use crate::config::model::{Condition, Field, Rule};
use crate::envelope::{ErrorKind, Refusal};
use crate::routing::Match;

pub struct Facts<'r> {
    /// `None` on a public route.
    pub identity: Option<&'r Identity>,
    pub matched: &'r Match<'r>,
    pub query: Option<&'r str>,
    /// As the client sent them.
    pub headers: &'r HeaderMap,
    /// `None` if there is none, or it is of a kind that is not read.
    pub body: Option<&'r [u8]>,
}

/// Whether the rule's conditions need the request's body.
pub fn reads_body(rule: &Rule) -> bool {
    rule.conditions
        .iter()
        .flat_map(Condition::fields)
        .any(|field| matches!(field, Field::Body(_) | Field::Anywhere { .. }))
}

pub fn check(rule: &Rule, facts: &Facts) -> Result<(), Refusal> {
    let body = read_body(rule, facts)?;
    let request = Request { facts, body: &body };
    match rule.conditions.iter().find(|condition| !compare::holds(condition, &request)) {
        Some(Condition { name, .. }) => {
            Err(Refusal::new(ErrorKind::ConditionFailed, format!("The condition on `{name}` is not met.")))
        }
        None => Ok(()),
    }
}

/// One condition with the values it met, for people to read.
pub struct Finding<'c> {
    pub condition: &'c Condition,
    pub holds: bool,
    /// Each value with its place, such as `"u1" in the path`.
    pub found: Vec<String>,
    /// The values of the placeholders, `nothing` for one that has none.
    pub placeholders: Vec<String>,
}

/// What `check` sees. Empty if it cannot read the body.
pub fn findings<'c>(rule: &'c Rule, facts: &Facts) -> Vec<Finding<'c>> {
    let Ok(body) = read_body(rule, facts) else { return Vec::new() };
    let request = Request { facts, body: &body };
    let value = |field| request.placeholder(field).map_or_else(|| "nothing".into(), |value| value.to_string());
    let finding = |condition: &'c Condition| Finding {
        condition,
        holds: compare::holds(condition, &request),
        found: request.occurrences(&condition.field).list.iter().map(ToString::to_string).collect(),
        placeholders: condition.fields().skip(1).map(value).collect(),
    };
    rule.conditions.iter().map(finding).collect()
}

fn read_body<'r>(rule: &Rule, facts: &Facts<'r>) -> Result<Body<'r>, Refusal> {
    match facts.body.filter(|body| !body.is_empty() && reads_body(rule)) {
        Some(bytes) => Body::parse(bytes, facts.headers),
        None => Ok(Body::default()),
    }
}
