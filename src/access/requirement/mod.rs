//! The meaning of each kind of [`Requirement`], one file a kind.
//!
//! Serving, `explain`, path safety, `diff`, `check` and the console all go through [`Kind`]. It has
//! no default method, so a new kind does not compile until it serves every one of them.

pub(super) mod account;
mod address;
mod any_of;
mod authorization;
mod condition;
mod condition_example;
mod condition_implication;
mod credential;
mod examples;
mod issuer_comparison;
mod issuers;
mod moved;
mod permission;

use super::remainder::Remainder;
use super::{Draft, Facts, Observations, Permissions, Unmet};
use crate::config::model::{AddressSet, AnyOf, Condition, Credentials, Field, Permission, Requirement, Requirements};

trait Kind {
    /// Decides, and says what it saw. While it needs an input it notes nothing, as it will be asked again.
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet>;

    /// After `check` has passed: what the unread part of the body must still satisfy.
    fn remainder(&self, facts: &Facts) -> Result<Remainder, Unmet>;

    /// Whether every request that meets all of `given` meets this. In doubt, false.
    fn follows_from(&self, given: &Given) -> bool;

    /// The fields of the request that it reads.
    fn fields(&self) -> Vec<&Field>;

    /// In a few words, for a list of rules.
    fn describe(&self) -> String;

    /// As the thing that `given` lacks, after "no longer needs".
    fn describe_as_missing(&self, given: &Given) -> String;

    /// Changes the draft so that it meets this.
    fn example(&self, draft: &mut Draft);

    /// Tries to make the draft fail this, with what it has not yet chosen. The draft meets `given`.
    fn counterexample(&self, given: &Given, draft: &mut Draft);

    /// The same requirement on other fields.
    fn with_fields(&self, replace: &dyn Fn(&Field) -> Field) -> Requirement;
}

/// Describes a list. A long one is given by its start and its length.
fn shortened<'i>(mut items: impl Iterator<Item = &'i str>) -> String {
    const MAX_SHOWN: usize = 4;
    let shown = items.by_ref().take(MAX_SHOWN).collect::<Vec<_>>().join(",");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Requirements that are known to hold together. None is an `any_of`: each of its members is a case of its own.
struct Given<'r> {
    requirements: Vec<&'r Requirement>,
    /// False if only one of the two rules is public, so that the caller's fields differ between them.
    is_same_caller: bool,
}

impl<'r> Given<'r> {
    fn credentials(&self) -> &'r Credentials {
        let found = self.requirements.iter().find_map(|requirement| match requirement {
            Requirement::Credential(credentials) => Some(credentials),
            _ => None,
        });
        found.unwrap_or_else(|| Credentials::public())
    }

    /// Where the client may be. `None` if that is not limited.
    fn addresses(&self) -> Option<AddressSet> {
        let lists = self.requirements.iter().filter_map(|requirement| match requirement {
            Requirement::Address(list) => Some(list.admitted()),
            _ => None,
        });
        lists.reduce(|a, b| a.intersection(&b))
    }

    fn conditions(&self) -> impl Iterator<Item = &'r Condition> {
        self.requirements.iter().filter_map(|requirement| match requirement {
            Requirement::Condition(condition) => Some(condition),
            _ => None,
        })
    }
}

impl Requirement {
    fn kind(&self) -> &dyn Kind {
        match self {
            Self::Address(list) => list,
            Self::Credential(credentials) => credentials,
            Self::Issuers(issuers) => issuers,
            Self::Permission(permission) => permission,
            Self::Condition(condition) => condition,
            Self::AnyOf(members) => members,
            Self::Authorization(authorization) => authorization,
        }
    }

    pub fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        self.kind().check(facts, seen)
    }
}

impl Requirements {
    pub fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        self.0.iter().try_for_each(|requirement| requirement.check(facts, seen))
    }

    pub(super) fn remainder(&self, facts: &Facts) -> Result<Remainder, Unmet> {
        let mut parts: Vec<_> = self.kinds().map(|kind| kind.remainder(facts)).collect::<Result<_, _>>()?;
        parts.retain(|part| !part.is_nothing());
        Ok(Remainder::All(parts))
    }

    /// The conditions on its body that an admitted request has met, and the permissions if any of those read them.
    pub fn met_by_body(&self, seen: &Observations, held: Option<&Permissions>) -> Self {
        let met = self.0.iter().flat_map(|requirement| match requirement {
            Requirement::AnyOf(AnyOf(members)) => {
                members.get(usize::from(seen.member)).map_or(&[][..], |member| &member.0)
            }
            single => std::slice::from_ref(single),
        });
        let mut met =
            Self(met.filter(|met| matches!(met, Requirement::Condition(it) if it.reads_body())).cloned().collect());
        if met.fields().into_iter().any(Field::is_permissions) {
            let held = held.into_iter().flat_map(Permissions::iter);
            met.0.extend(held.map(|name| Requirement::Permission(Permission(name.into()))));
        }
        met
    }

    /// Whether every request that these admit, `other` admits too. In doubt, false.
    pub fn implies(&self, other: &Self) -> bool {
        self == other || self.cases(other).iter().all(|given| other.follow_from(given))
    }

    /// What `other` asks of a request and these may not, in words. Empty if these imply it.
    pub fn lacks(&self, other: &Self) -> Vec<String> {
        let cases = self.cases(other);
        let missing = other.kinds().filter_map(|kind| {
            cases.iter().find(|given| !kind.follows_from(given)).map(|given| kind.describe_as_missing(given))
        });
        missing.collect()
    }

    pub fn fields(&self) -> Vec<&Field> {
        self.kinds().flat_map(Kind::fields).collect()
    }

    /// Such as `jwt + user.update + login_method="otp"`.
    pub fn describe(&self) -> String {
        self.kinds().map(Kind::describe).filter(|words| !words.is_empty()).collect::<Vec<_>>().join(" + ")
    }

    /// Whether the address lists leave no client.
    pub fn admits_no_address(&self) -> bool {
        self.cases(self).is_empty()
    }

    fn kinds(&self) -> impl Iterator<Item = &dyn Kind> {
        self.0.iter().map(Requirement::kind)
    }

    fn follow_from(&self, given: &Given) -> bool {
        self.kinds().all(|kind| kind.follows_from(given))
    }

    /// The ways to meet these, for a comparison with `other`.
    fn cases(&self, other: &Self) -> Vec<Given<'_>> {
        let is_same_caller = self.credentials().is_public() == other.credentials().is_public();
        let cases = self.alternatives().into_iter().map(|requirements| Given { requirements, is_same_caller });
        cases.filter(|given| given.addresses().is_none_or(|addresses| !addresses.is_empty())).collect()
    }

    fn alternatives(&self) -> Vec<Vec<&Requirement>> {
        self.0.iter().fold(vec![Vec::new()], |cases, requirement| {
            let ways = match requirement {
                Requirement::AnyOf(AnyOf(members)) => members.iter().flat_map(Self::alternatives).collect(),
                single => vec![vec![single]],
            };
            cases.iter().flat_map(|case| ways.iter().map(move |way| [&case[..], way].concat())).collect()
        })
    }
}
