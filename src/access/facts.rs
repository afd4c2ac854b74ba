//! What is known about a request when a requirement is checked.

use std::net::IpAddr;

use http::{HeaderMap, Method};

use super::body::{Body, Start};
use super::{Action, Answers, CredentialKind, Identity, Permissions, Unmet};
use crate::config::model::{CredentialPlace, Requirements};
use crate::envelope::Refusal;

#[derive(Clone, Copy)]
pub struct Facts<'r> {
    pub method: &'r Method,
    /// As the client sent it, without the query.
    pub path: &'r str,
    /// Less a token that the rule takes from there, once the caller is known.
    pub query: Option<&'r str>,
    /// Once the caller is known, with the gateway's identity headers in place of the client's.
    pub headers: &'r HeaderMap,
    /// `None` if a trusted proxy's entry is no address.
    pub client_ip: Option<IpAddr>,
    /// False skips permissions and conditions.
    pub rbac_enabled: bool,
    /// `None` for an anonymous caller.
    pub caller: Known<'r, Option<Verified<'r>>>,
    pub permissions: Known<'r, &'r Permissions>,
    pub upload: Upload<'r>,
    /// The fields in the body's start.
    pub body: Known<'r, &'r Body<'r>>,
    /// What an authorizer is to be asked about.
    pub action: Action,
    pub answers: Answers,
}

/// How much of the request's body has been read.
#[derive(Clone, Copy)]
pub enum Upload<'r> {
    /// There is none.
    None,
    /// With its length, if it declares one.
    Unread(Option<u64>),
    Started(&'r Start),
    /// It went to the backend when a stream opened, and met these conditions then.
    Gone(&'r Requirements),
}

/// A caller whose credential has been verified.
#[derive(Clone, Copy)]
pub struct Verified<'r> {
    pub identity: &'r Identity,
    pub credential: CredentialKind,
    /// `None` for a certificate.
    pub place: Option<&'r CredentialPlace>,
}

/// A fact that costs a look-up or a wait, and so is fetched only when a requirement asks for it.
#[derive(Clone, Copy)]
pub enum Known<'r, T> {
    NotYet,
    Is(T),
    Failed(&'r Refusal),
}

/// The facts that are fetched on demand, cheapest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    Caller,
    Permissions,
    /// A short form, whole, to look for `_method`.
    ShortForm,
    /// As much of the body as conditions read before it is forwarded.
    Body,
    /// From the rule's authorizer.
    Answer(Action),
}

impl<'r, T> Known<'r, T> {
    /// What a fetch gave, if one has been made.
    pub fn of<F>(fetched: &'r Option<Result<F, Refusal>>, view: impl FnOnce(&'r F) -> T) -> Self {
        match fetched {
            None => Self::NotYet,
            Some(Ok(value)) => Self::Is(view(value)),
            Some(Err(refusal)) => Self::Failed(refusal),
        }
    }

    #[inline]
    fn get(self, input: Input) -> Result<T, Unmet> {
        match self {
            Self::NotYet => Err(Unmet::Needs(input)),
            Self::Is(value) => Ok(value),
            Self::Failed(refusal) => Err(failed(refusal)),
        }
    }
}

impl<'r> Facts<'r> {
    #[inline]
    pub fn caller(&self) -> Result<Option<Verified<'r>>, Unmet> {
        self.caller.get(Input::Caller)
    }

    #[inline]
    pub fn identity(&self) -> Result<Option<&'r Identity>, Unmet> {
        Ok(self.caller()?.map(|caller| caller.identity))
    }

    /// `None` for an anonymous caller.
    #[inline]
    pub fn permissions(&self) -> Result<Option<&'r Permissions>, Unmet> {
        self.caller()?.map(|_| self.permissions.get(Input::Permissions)).transpose()
    }

    #[inline]
    pub fn body(&self) -> Result<&'r Body<'r>, Unmet> {
        self.body.get(Input::Body)
    }
}

#[cold]
fn failed(refusal: &Refusal) -> Unmet {
    refusal.clone().into()
}
