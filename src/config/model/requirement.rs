//! What a rule asks of a request. `access::requirement` gives each kind its meaning.

use super::{AcceptedIssuers, AddressSet, Authorization, Condition, Credentials};

#[derive(Debug, Clone, PartialEq)]
pub enum Requirement {
    Address(AddressList),
    Credential(Credentials),
    Issuers(AcceptedIssuers),
    Permission(Permission),
    Condition(Condition),
    AnyOf(AnyOf),
    Authorization(Authorization),
}

/// All must hold. They are checked in this order, and the first that fails gives the refusal.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Requirements(pub Vec<Requirement>);

/// `allow_ips` or `deny_ips`.
#[derive(Debug, Clone, PartialEq)]
pub struct AddressList {
    pub allows: bool,
    pub addresses: AddressSet,
    /// The entries as the file spells them.
    pub written: Vec<String>,
}

/// One name of `x-required-permission`.
#[derive(Debug, Clone, PartialEq)]
pub struct Permission(pub String);

/// The members of `any_of`, one of which must hold. Never empty.
#[derive(Debug, Clone, PartialEq)]
pub struct AnyOf(pub Vec<Requirements>);

impl Requirements {
    /// A rule always has them. A member of `any_of` has none of its own.
    pub fn credentials(&self) -> &Credentials {
        let own = self.0.iter().find_map(|requirement| match requirement {
            Requirement::Credential(credentials) => Some(credentials),
            _ => None,
        });
        own.unwrap_or_else(|| Credentials::public())
    }

    /// The same without `optional_auth`.
    pub fn signed_in(&self) -> Self {
        let mut requirements = self.clone();
        for requirement in &mut requirements.0 {
            if let Requirement::Credential(credentials) = requirement {
                credentials.is_optional = false;
            }
        }
        requirements
    }

    /// `None` if the rule takes no token.
    pub fn issuers(&self) -> Option<&AcceptedIssuers> {
        self.0.iter().find_map(|requirement| match requirement {
            Requirement::Issuers(issuers) => Some(issuers),
            _ => None,
        })
    }

    pub fn authorization(&self) -> Option<&Authorization> {
        self.0.iter().find_map(|requirement| match requirement {
            Requirement::Authorization(authorization) => Some(authorization),
            _ => None,
        })
    }

    /// Each requirement, and after `any_of` those of its members.
    pub fn flattened(&self) -> Vec<&Requirement> {
        let mut all = Vec::new();
        for requirement in &self.0 {
            all.push(requirement);
            match requirement {
                Requirement::AnyOf(AnyOf(members)) => all.extend(members.iter().flat_map(Self::flattened)),
                Requirement::Address(_)
                | Requirement::Credential(_)
                | Requirement::Issuers(_)
                | Requirement::Permission(_)
                | Requirement::Condition(_)
                | Requirement::Authorization(_) => {}
            }
        }
        all
    }

    /// The permissions that every admitted caller has.
    pub fn permissions(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|requirement| match requirement {
            Requirement::Permission(Permission(name)) => Some(name.as_str()),
            _ => None,
        })
    }
}
