//! The whole access decision for one request, as a function of the facts known so far.

use http::{HeaderName, HeaderValue};

use super::body::BodyGuard;
use super::facts::Upload;
use super::remainder::Remainder;
use super::{Facts, Known, Observations, RuleSet, Unmet, method_override, request_headers};
use crate::config::model::Rule;

/// How far the checks have come.
#[derive(Default)]
pub struct Decision {
    /// How many of the rule's requirements have passed.
    met: usize,
}

/// What an admitted request takes along.
pub struct Admission {
    /// The values of `request_headers.set`.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// Where the rule keeps replies, what it read of the request. A kept reply serves only the same.
    pub read_by_rule: Option<Box<str>>,
    /// Must pass every byte of the body.
    pub guard: Option<Box<BodyGuard>>,
}

impl Decision {
    /// Goes on from where it stopped. After [`Unmet::Needs`], call it again with that fact known.
    pub fn resume(
        &mut self,
        rules: &RuleSet,
        rule: &Rule,
        facts: &Facts,
        seen: &mut Observations,
    ) -> Result<Admission, Unmet> {
        while let Some(requirement) = rule.requirements.0.get(self.met) {
            requirement.check(facts, seen).inspect_err(|_| seen.reached = self.met as u32 + 1)?;
            self.met += 1;
        }
        seen.reached = self.met as u32 + 1;
        let headers = request_headers::fill(rule, facts)?;
        let has_later_fields = has_later_fields(facts);
        let remainder = if has_later_fields { rule.requirements.remainder(facts)? } else { Remainder::NOTHING };
        let overrides = method_override::check(rules, rule, facts, seen)?.filter(|overrides| {
            has_content(facts) && BodyGuard::may_be_form(facts.method, facts.headers)
                || has_later_fields && overrides.awaits_body()
        });
        let needs_guard = overrides.is_some() || !remainder.is_nothing();
        Ok(Admission {
            headers,
            read_by_rule: rule.keeps_replies().then(|| request_headers::read_by_rule(rule, facts).into()),
            guard: needs_guard.then(|| Box::new(BodyGuard::new(facts.headers, remainder, overrides))),
        })
    }
}

fn has_content(facts: &Facts) -> bool {
    match facts.upload {
        Upload::None | Upload::Gone(_) => false,
        Upload::Started(start) => !(start.is_whole && start.bytes.is_empty()),
        Upload::Unread(_) => true,
    }
}

/// Whether conditions have read the start of a body whose fields can go on after it.
fn has_later_fields(facts: &Facts) -> bool {
    has_content(facts)
        && !matches!(facts.body, Known::NotYet)
        && BodyGuard::has_later_fields(facts.method, facts.headers)
}
