//! When what the live file made of a token holds under another file too.

use std::sync::Arc;

use super::{Need, Replay};
use crate::{
    access::{Claims, ClaimsError, bearer_token},
    auth::Token,
    config::model::{AcceptedIssuers, Issuers, Rule},
    envelope::{ErrorKind, Refusal},
    pipeline::{Route, shadow::recorder::reads_only_authorization},
};

/// How a file's `issuers` differ from the live file's.
#[derive(Clone, Copy, PartialEq)]
pub enum IssuerChange {
    None,
    /// It has every live entry as it is, and more.
    Added,
    Other,
}

impl IssuerChange {
    pub fn between(live: &Issuers, other: &Issuers) -> Self {
        let has_entries = live.by_name.iter().all(|(name, entry)| other.by_name.get(name) == Some(entry));
        let extent = |it: &Issuers| (it.by_name.len(), it.prefixes.len(), it.are_told_apart_by_tenant);
        match has_entries && live.prefixes.is_subset(&other.prefixes) {
            true if extent(live) == extent(other) => Self::None,
            true => Self::Added,
            false => Self::Other,
        }
    }
}

impl Replay<'_> {
    pub(super) fn recall_token(&self, bearer: &str, Route { rules, rule }: Route) -> Result<Arc<Token>, Refusal> {
        let accepted = rule.requirements.issuers().ok_or(ErrorKind::Internal)?;
        let answered = self.served.recorded.token.as_ref().filter(|_| self.is_live_bearer(bearer, rule));
        if answered.is_some_and(|answer| answer.is_err()) && !self.accepts_no_more(accepted) {
            return Err(self.miss(if self.issuers == IssuerChange::None { Need::Token } else { Need::Issuer }));
        }
        let token = self.recall(answered.map(Result::as_ref), Need::Token)?;
        if self.issuers != IssuerChange::None || token.is_opaque() {
            self.check_issuer(token, accepted, &rules.file.issuers)?;
        }
        // The rule's requirements refuse it too, but only after the look-ups that come with authentication.
        accepted.admit(token.caller.identity.issuer.as_deref())?;
        Ok(token.clone())
    }

    /// The two rules may take their tokens from different places.
    fn is_live_bearer(&self, bearer: &str, rule: &Rule) -> bool {
        let in_header = || bearer_token(str::from_utf8(self.served.head.authorization()?.trim_ascii()).ok()?);
        match self.served.recorded.more().bearer.as_deref() {
            Some(live) => live == bearer,
            None => reads_only_authorization(rule) || in_header() == Some(bearer),
        }
    }

    /// Whether every token that the live rule refuses is refused here too.
    fn accepts_no_more(&self, accepted: &AcceptedIssuers) -> bool {
        let live = self.served.rule().and_then(|rule| rule.requirements.issuers());
        live.filter(|_| self.issuers != IssuerChange::Other).is_some_and(|live| {
            accepted.has_default <= live.has_default && accepted.named.keys().all(|name| live.named.contains_key(name))
        })
    }

    /// A token is what it was only if it falls to an equal entry.
    #[cold]
    fn check_issuer(&self, token: &Token, accepted: &AcceptedIssuers, issuers: &Issuers) -> Result<(), Refusal> {
        let identity = &token.caller.identity;
        let entry = match token.is_opaque() {
            true => Some(accepted.opaque.as_ref().ok_or(ClaimsError::Issuer)?),
            false => issuers.of_token(&Claims::parse(identity.payload())?)?,
        };
        accepted.admit(entry.map(Arc::as_ref))?;
        if entry != identity.issuer.as_ref() {
            return Err(self.miss(Need::Issuer));
        }
        Ok(issuers.check_ids(identity)?)
    }
}
