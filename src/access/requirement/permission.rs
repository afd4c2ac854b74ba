//! One name of `x-required-permission`.

use super::{Given, Kind, condition_implication};
use crate::access::outcome::listed;
use crate::access::remainder::Remainder;
use crate::access::{Denial, Draft, Facts, Observations, Permissions, Unmet, Verdict};
use crate::config::model::{Field, Permission, Requirement};
use crate::envelope::{ErrorKind, Refusal};
use crate::telemetry::Check;

impl Kind for Permission {
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        let Self(name) = self;
        if !facts.rbac_enabled {
            seen.note("permission", Verdict::Note, || format!("{name} is not checked, as RBAC_ENABLED is false"));
            return Ok(());
        }
        let held = facts.permissions()?;
        let passes = held.is_some_and(|held| held.contains(name));
        seen.permissions = Check::of(passes);
        seen.note("permission", Verdict::of(passes), || {
            format!("needs {name}; the caller has {}", listed(held.into_iter().flat_map(Permissions::iter)))
        });
        if passes {
            return Ok(());
        }
        let refusal = Refusal::new(ErrorKind::PermissionDenied, format!("The permission `{name}` is required."));
        Err(Denial::by(name, refusal).into())
    }

    fn remainder(&self, _: &Facts) -> Result<Remainder, Unmet> {
        Ok(Remainder::NOTHING)
    }

    fn follows_from(&self, given: &Given) -> bool {
        given.requirements.iter().any(|other| matches!(other, Requirement::Permission(other) if other == self))
            || given.conditions().any(|condition| condition_implication::needs_permission(condition, &self.0))
    }

    fn fields(&self) -> Vec<&Field> {
        Vec::new()
    }

    fn describe(&self) -> String {
        self.0.clone()
    }

    fn describe_as_missing(&self, _: &Given) -> String {
        format!("the permission {}", self.0)
    }

    fn example(&self, draft: &mut Draft) {
        draft.permissions.push(self.0.clone());
    }

    /// A draft has only the permissions that it needs.
    fn counterexample(&self, _: &Given, _: &mut Draft) {}

    fn with_fields(&self, _: &dyn Fn(&Field) -> Field) -> Requirement {
        Requirement::Permission(self.clone())
    }
}
