//! An invariant's `requires`, restated for one rule so that the two can be compared.

use super::binding::Binding;
use crate::config::model::{
    AnyOf, Authorization, Condition, Credentials, Field, Required, Requirement, Requirements, Rule,
};

pub struct Restated {
    pub requirements: Requirements,
    /// False if a condition is left out, because it reads a part of the path that the client's request lacks.
    pub is_whole: bool,
    /// Those left out that can be checked on the received path. A request that fails one breaks the invariant.
    pub of_received: Requirements,
}

impl Restated {
    pub fn follows_from(&self, enforced: &Requirements) -> bool {
        self.is_whole && enforced.implies(&self.requirements)
    }
}

impl Required {
    /// Whether a pattern can change what one of its conditions reads.
    pub(super) fn depends_on_pattern(&self) -> bool {
        let mut all = self.requirements.flattened().into_iter();
        all.any(|requirement| matches!(requirement, Requirement::Condition(condition) if depends_on_pattern(condition)))
    }

    /// Whether a rule that enforces `enforced` meets these, where the invariant's pattern adds nothing to the rule's.
    pub(super) fn are_met_by(&self, rule: &Rule, enforced: &Requirements) -> bool {
        // Most rules spell a condition as the invariant does, and binding one is most of the work.
        let has_same = |wanted: &Condition| {
            let is_same = |own: &Condition| (&own.name, &own.written) == (&wanted.name, &wanted.written);
            enforced.0.iter().any(|own| matches!(own, Requirement::Condition(own) if is_same(own)))
        };
        let open = self.requirements.0.iter().filter(|it| !matches!(it, Requirement::Condition(it) if has_same(it)));
        let mut is_whole = true;
        let open = self.restate(open, Binding { rule, within: None }, &mut is_whole);
        is_whole && enforced.implies(&open)
    }

    pub(super) fn restated(&self, binding: Binding) -> Restated {
        let mut is_whole = true;
        let requirements = self.restate(&self.requirements.0, binding, &mut is_whole);
        let of_received = self.requirements.0.iter().filter_map(|requirement| match requirement {
            Requirement::Condition(it) if !is_whole => binding.on_received_path(it).map(Requirement::Condition),
            _ => None,
        });
        Restated { requirements, of_received: Requirements(of_received.collect()), is_whole }
    }

    fn restate<'w>(
        &self,
        written: impl IntoIterator<Item = &'w Requirement>,
        binding: Binding,
        is_whole: &mut bool,
    ) -> Requirements {
        let each = written.into_iter().filter_map(|requirement| match requirement {
            Requirement::Address(_) | Requirement::Permission(_) => Some(requirement.clone()),
            Requirement::Credential(stated) => Some(Requirement::Credential(self.credentials(stated, binding.rule))),
            Requirement::Issuers(_) => self.states_issuers.then(|| requirement.clone()),
            Requirement::Condition(condition) if !depends_on_pattern(condition) => Some(requirement.clone()),
            Requirement::Condition(condition) => {
                let bound = binding.condition(condition);
                *is_whole &= bound.is_some();
                bound.map(Requirement::Condition)
            }
            Requirement::AnyOf(AnyOf(members)) => Some(Requirement::AnyOf(AnyOf(
                members.iter().map(|it| self.restate(&it.0, binding, is_whole)).collect(),
            ))),
            // An invariant names the authorizer, and leaves the question to the rule.
            Requirement::Authorization(stated) => {
                let own = binding
                    .rule
                    .requirements
                    .authorization()
                    .filter(|own| own.authorizer.name == stated.authorizer.name);
                let unasked = || Authorization { pattern: "the request".into(), ..stated.clone() };
                Some(Requirement::Authorization(own.cloned().unwrap_or_else(unasked)))
            }
        });
        Requirements(each.collect())
    }

    /// What the invariant does not state is taken from the rule, which then meets it.
    fn credentials(&self, stated: &Credentials, rule: &Rule) -> Credentials {
        let own = rule.requirements.credentials();
        if stated.is_public() {
            return own.clone();
        }
        let mut wanted = if self.states_credentials || own.is_public() { stated.clone() } else { own.clone() };
        if wanted.takes_token() && own.takes_token() && !self.states_token_from {
            wanted.token_from.clone_from(&own.token_from);
        }
        if wanted.api_key_from.is_some() && own.api_key_from.is_some() && !self.states_key_header {
            wanted.api_key_from.clone_from(&own.api_key_from);
        }
        Credentials { is_optional: stated.is_optional, trusted_origins: own.trusted_origins.clone(), ..wanted }
    }
}

/// A placeholder such as `{{id}}` is a body's field only where the pattern has no such parameter.
fn depends_on_pattern(condition: &Condition) -> bool {
    condition.field.may_read_path()
        || condition.fields().skip(1).any(|it| it.may_read_path() || matches!(it, Field::Body(_)))
}
