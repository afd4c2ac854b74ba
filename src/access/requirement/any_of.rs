//! `any_of`: all the requirements of one member.

use smallvec::SmallVec;

use super::{Given, Kind, condition_implication};
use crate::access::outcome::UnmetMembers;
use crate::access::remainder::Remainder;
use crate::access::{Denial, Draft, Facts, Input, Observations, Unmet};
use crate::config::model::{AddressSet, AnyOf, Condition, Field, Requirement, Requirements};
use crate::envelope::ErrorKind;
use crate::telemetry::Check;

impl Kind for AnyOf {
    /// A member that holds on what is known decides, so nothing is fetched for the others.
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        let mut tried = SmallVec::<[(Result<(), Unmet>, Observations); 2]>::new();
        for member in &self.0 {
            let mut scratch = seen.scratch();
            let result = member.0.iter().try_for_each(|requirement| {
                scratch.reached += 1;
                requirement.check(facts, &mut scratch)
            });
            tried.push((result, scratch));
            if matches!(tried.last(), Some((Ok(()), _))) {
                break;
            }
        }
        let ranks = tried.iter().map(|(result, _)| rank(result));
        let Some((decisive, best)) = ranks.enumerate().min_by_key(|(_, rank)| *rank) else {
            return Err(ErrorKind::Internal.into());
        };
        if let Rank::Undecided(input) = best {
            return Err(Unmet::Needs(input));
        }
        if best != Rank::Holds {
            seen.unmet_members = Some(unmet_members(&tried));
        }
        let mut outcome = Ok(());
        for (index, (result, scratch)) in tried.into_iter().enumerate() {
            if index == decisive {
                seen.permissions = later(seen.permissions, scratch.permissions);
                seen.conditions = later(seen.conditions, scratch.conditions);
                (seen.member, outcome) = (index as u8, result);
            }
            seen.adopt_steps(scratch, best != Rank::Holds, || format!("any_of {}", index + 1));
        }
        match outcome {
            // The caller has this member's permissions, so its address counts as a condition.
            Err(Unmet::Denied(denial)) if denial.refusal.kind == ErrorKind::AddressDenied => {
                seen.conditions = Check::Failed;
                Err(Denial { refusal: ErrorKind::ConditionFailed.into(), ..*denial }.into())
            }
            outcome => outcome,
        }
    }

    /// A later field may break the member that decided, so the others must be known too.
    fn remainder(&self, facts: &Facts) -> Result<Remainder, Unmet> {
        let (mut holding, mut needs) = (Vec::new(), None);
        for member in &self.0 {
            match member.check(facts, &mut Observations::default()).and_then(|()| member.remainder(facts)) {
                Ok(remainder) if remainder.is_nothing() => return Ok(remainder),
                Ok(remainder) => holding.push(remainder),
                Err(Unmet::Needs(input)) => needs = needs.or(Some(input)),
                Err(Unmet::Denied(_)) => {}
            }
        }
        needs.map_or(Ok(Remainder::Any(holding)), |input| Err(Unmet::Needs(input)))
    }

    fn follows_from(&self, given: &Given) -> bool {
        self.is_met_by(given) || given.conditions().any(|condition| self.is_met_by_each_choice(condition, given))
    }

    fn fields(&self) -> Vec<&Field> {
        self.0.iter().flat_map(Requirements::fields).collect()
    }

    fn describe(&self) -> String {
        format!("any_of({})", self.0.iter().map(Requirements::describe).collect::<Vec<_>>().join(" | "))
    }

    fn describe_as_missing(&self, _: &Given) -> String {
        self.describe()
    }

    fn example(&self, draft: &mut Draft) {
        if let Some(member) = draft.choose(&self.0) {
            member.example(draft);
        }
    }

    fn counterexample(&self, given: &Given, draft: &mut Draft) {
        self.0.iter().for_each(|member| member.counterexample(given, draft));
    }

    fn with_fields(&self, replace: &dyn Fn(&Field) -> Field) -> Requirement {
        Requirement::AnyOf(Self(self.0.iter().map(|member| member.with_fields(replace)).collect()))
    }
}

impl AnyOf {
    /// One member follows, or several do that differ in their addresses and cover the client's between them.
    fn is_met_by(&self, given: &Given) -> bool {
        let mut covered = Vec::new();
        for member in &self.0 {
            let mut open = member.0.iter().filter(|requirement| !requirement.kind().follows_from(given));
            match (open.next(), open.next()) {
                (None, _) => return true,
                (Some(Requirement::Address(list)), None) => covered.push(list.admitted()),
                _ => {}
            }
        }
        let covered: AddressSet = covered.into_iter().collect();
        given.addresses().is_some_and(|possible| possible.intersection(&covered) == possible)
    }

    /// Each value that `condition` allows may meet another member.
    fn is_met_by_each_choice(&self, condition: &Condition, given: &Given) -> bool {
        condition_implication::choices(condition).is_some_and(|choices| {
            choices.into_iter().map(Requirement::Condition).all(|choice| {
                let requirements = given.requirements.iter().copied().chain([&choice]).collect();
                self.is_met_by(&Given { requirements, is_same_caller: given.is_same_caller })
            })
        })
    }
}

#[cold]
fn unmet_members(tried: &[(Result<(), Unmet>, Observations)]) -> Box<UnmetMembers> {
    let denials = tried.iter().filter_map(|(result, seen)| match result {
        Err(Unmet::Denied(denial)) => Some((seen.met()?, denial.clone())),
        _ => None,
    });
    Box::new(UnmetMembers(denials.collect()))
}

/// Of the members' outcomes, the first in this order is the outcome of them all.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Holds,
    Undecided(Input),
    /// A look-up failed or the body is unreadable, so the member might have held.
    Unchecked,
    HasPermissions,
    LacksPermission,
}

fn rank(result: &Result<(), Unmet>) -> Rank {
    match result {
        Ok(()) => Rank::Holds,
        Err(Unmet::Needs(input)) => Rank::Undecided(*input),
        Err(Unmet::Denied(denial)) => match denial.refusal.kind {
            ErrorKind::PermissionDenied => Rank::LacksPermission,
            ErrorKind::ConditionFailed | ErrorKind::AddressDenied => Rank::HasPermissions,
            _ => Rank::Unchecked,
        },
    }
}

fn later(earlier: Check, later: Check) -> Check {
    if later == Check::Skipped { earlier } else { later }
}
