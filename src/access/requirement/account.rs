//! What the checks of a real request found, as steps that may be kept. They are made of the rule's own words and of
//! the denial, never of the request, so no kind of requirement can put a client's value into them.

use std::fmt;

use super::Kind;
use crate::access::{Observations, Step, Verdict};
use crate::config::model::{AnyOf, Condition, Requirement, Requirements, Test};
use crate::envelope::{ErrorKind, Refusal};
use crate::telemetry::{DeniedBy, Mismatch};

/// Of the requirements that passed, and of the members of `any_of`. The rest are counted.
const MAX_LISTED: usize = 12;

/// Why a request was refused.
#[derive(Clone, Copy)]
pub struct Cause<'a> {
    pub refusal: &'a Refusal,
    pub by: Option<&'a DeniedBy>,
}

impl Requirements {
    /// Adds a step for each requirement that was checked. Returns whether one of them is what refused the request.
    pub fn account(&self, seen: &Observations, rbac_enabled: bool, cause: Cause, steps: &mut Vec<Step>) -> bool {
        let Some(met) = seen.met() else { return false };
        let passed = self.0.get(..met).unwrap_or(&self.0);
        steps.extend(passed.iter().take(MAX_LISTED).filter_map(|it| it.as_passed(seen, rbac_enabled)));
        if let more @ 1.. = passed.len().saturating_sub(MAX_LISTED) {
            steps.push(Step::brief("requirements", Verdict::Pass, format_args!("{more} more are met")));
        }
        match (self.0.get(met), &seen.unmet_members) {
            (None, _) => return false,
            (Some(Requirement::AnyOf(AnyOf(members))), Some(unmet)) => {
                let all = members.iter().zip(&unmet.0).enumerate();
                let shown = all.filter(|(index, _)| *index < MAX_LISTED || *index == usize::from(seen.member));
                let before = steps.len();
                steps.extend(shown.filter_map(|(index, (member, (met, denial)))| {
                    let cause = Cause { refusal: &denial.refusal, by: denial.by.as_ref() };
                    Some(member.0.get(*met)?.as_failed(format_args!("any_of {}: ", index + 1), cause))
                }));
                if let more @ 1.. = members.len().saturating_sub(steps.len() - before) {
                    steps.push(Step::brief("any_of", Verdict::Fail, format_args!("{more} more members are not met")));
                }
            }
            (Some(failed), _) => steps.push(failed.as_failed(format_args!(""), cause)),
        }
        true
    }
}

impl Requirement {
    /// As `explain` names it.
    fn check_name(&self) -> &'static str {
        match self {
            Self::Address(_) => "address",
            Self::Credential(_) => "authentication",
            Self::Issuers(_) => "issuer",
            Self::Permission(_) => "permission",
            Self::Condition(_) => "condition",
            Self::AnyOf(_) => "any_of",
            Self::Authorization(_) => "authorize",
        }
    }

    fn as_passed(&self, seen: &Observations, rbac_enabled: bool) -> Option<Step> {
        let step = |result, detail: fmt::Arguments| Some(Step::brief(self.check_name(), result, detail));
        match self {
            Self::Permission(_) | Self::Condition(_) if !rbac_enabled => {
                step(Verdict::Note, format_args!("{} is not checked, as RBAC_ENABLED is false", self.words()))
            }
            Self::Issuers(issuers) if issuers.named.is_empty() => None,
            Self::AnyOf(AnyOf(members)) => {
                let member = members.get(usize::from(seen.member))?.0.iter().take(MAX_LISTED);
                let words: Vec<_> = member.map(|it| it.words().to_string()).collect();
                step(Verdict::Pass, format_args!("any_of {}: {}", usize::from(seen.member) + 1, words.join(" + ")))
            }
            _ => step(Verdict::Pass, format_args!("{}", self.words())),
        }
    }

    fn as_failed(&self, label: fmt::Arguments, cause: Cause) -> Step {
        let check = if cause.refusal.kind == ErrorKind::CrossSite { "cross-site" } else { self.check_name() };
        let hint = match (self, cause.refusal.kind) {
            (Self::Credential(_) | Self::Permission(_) | Self::Authorization(_), ErrorKind::DependencyUnavailable) => {
                " A look-up had no answer; the status and the log say whose."
            }
            _ => "",
        };
        // The cause comes first, so that a long requirement does not push it past the cut.
        Step::brief(check, Verdict::Fail, format_args!("{label}{cause}{hint} The rule needs {}", self.words()))
    }

    fn words(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| match self {
            Self::Condition(condition) if condition.would_show_value() => {
                write!(f, "{} as the route file gives it", condition.name)
            }
            Self::AnyOf(AnyOf(members)) => write!(f, "one of the {} members of any_of", members.len()),
            _ => f.write_str(&Kind::describe(self.kind())),
        })
    }
}

impl Condition {
    /// The rule's value may be a shared secret. It is the request's too if an equality holds or a `$ne` fails.
    fn would_show_value(&self) -> bool {
        let has_literal = self.tests.iter().flat_map(Test::operands).any(|operand| operand.literal().is_some());
        let is_sent = self.field.verified().is_none() && !self.field.is_permissions();
        has_literal && is_sent
    }
}

impl fmt::Display for Cause<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.refusal.reason)?;
        let Some(Mismatch { expected, found }) = self.by.and_then(|by| by.mismatch.as_ref()) else { return Ok(()) };
        let [expected, found] = [expected, found].map(|id| {
            fmt::from_fn(move |f| match id {
                Some(id) => write!(f, "\"{id}\""),
                None => f.write_str("nothing"),
            })
        });
        write!(f, " Expected {expected}, found {found}.")
    }
}
