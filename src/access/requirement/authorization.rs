//! `authorize`: an outside service must allow the request.

use super::{Given, Kind};
use crate::access::remainder::Remainder;
use crate::access::{Answer, Denial, Draft, Facts, Input, Observations, Unmet, Verdict};
use crate::config::model::{Authorization, Field, Requirement};
use crate::envelope::ErrorKind;

impl Kind for Authorization {
    /// `RBAC_ENABLED` does not turn it off: that setting is about the gateway's own permissions and conditions.
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        facts.caller()?;
        let name = &self.authorizer.name;
        let answer = facts.answers.get(facts.action).ok_or(Unmet::Needs(Input::Answer(facts.action)))?;
        seen.note("authorize", Verdict::of(answer == Answer::Allow), || match answer {
            Answer::Allow => format!("{name} is taken to allow it"),
            Answer::Deny => format!("{name} is taken to deny it"),
            Answer::Missing => format!("a dry run does not ask {name}; give its answer, as in --authorize allow"),
        });
        match answer {
            Answer::Allow => Ok(()),
            Answer::Deny => Err(Denial::by(name, ErrorKind::AccessDenied.into()).into()),
            Answer::Missing => Err(ErrorKind::DependencyUnavailable.into()),
        }
    }

    fn remainder(&self, _: &Facts) -> Result<Remainder, Unmet> {
        Ok(Remainder::NOTHING)
    }

    /// Only the same question to the same service is sure of the same answer.
    fn follows_from(&self, given: &Given) -> bool {
        let asks_the_same = |other: &Self| {
            (&other.authorizer.url, &other.pattern, &other.parameters)
                == (&self.authorizer.url, &self.pattern, &self.parameters)
        };
        given.is_same_caller
            && given
                .requirements
                .iter()
                .any(|it| matches!(it, Requirement::Authorization(other) if asks_the_same(other)))
    }

    /// The authorizer is told the path, so no open part of it may have two readings.
    fn fields(&self) -> Vec<&Field> {
        self.parameters.iter().map(|(_, field)| field).collect()
    }

    fn describe(&self) -> String {
        format!("authorize({})", self.authorizer.name)
    }

    fn describe_as_missing(&self, _: &Given) -> String {
        format!("the answer of the authorizer {} about {}", self.authorizer.name, self.pattern)
    }

    fn example(&self, draft: &mut Draft) {
        draft.answer = Some(Answer::Allow);
    }

    fn counterexample(&self, _: &Given, draft: &mut Draft) {
        draft.answer.get_or_insert(Answer::Deny);
    }

    fn with_fields(&self, replace: &dyn Fn(&Field) -> Field) -> Requirement {
        let parameters = self.parameters.iter().map(|(name, field)| (name.clone(), replace(field))).collect();
        Requirement::Authorization(Self { parameters, ..self.clone() })
    }
}
