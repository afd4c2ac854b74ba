//! `public` and `auth`.

use super::{Given, Kind};
use crate::access::credential::{bearer, missing};
use crate::access::remainder::Remainder;
use crate::access::{CredentialKind, Draft, Facts, Observations, Unmet, Verdict, Verified};
use crate::config::model::{Credentials, Field, Requirement};

const KINDS: [CredentialKind; 2] = [CredentialKind::Token, CredentialKind::ApiKey];

impl Credentials {
    fn takes(self, kind: CredentialKind) -> bool {
        match kind {
            CredentialKind::Token => self.jwt,
            CredentialKind::ApiKey => self.api_key,
        }
    }

    /// What `given` takes.
    fn of(given: &Given) -> Self {
        let found = given.requirements.iter().find_map(|requirement| match requirement {
            Requirement::Credential(credentials) => Some(*credentials),
            _ => None,
        });
        found.unwrap_or(Self::PUBLIC)
    }
}

impl Kind for Credentials {
    /// The caller was authenticated by one rule's credentials, and `_method` can hold it to another's.
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        let caller = facts.caller()?;
        // These would have verified a token that the other rule let through beside a key.
        let has_unverified_token = |kind| kind == CredentialKind::ApiKey && !matches!(bearer(facts.headers), Ok(None));
        let is_taken = |kind| self.takes(kind) && !(self.jwt && has_unverified_token(kind));
        let passes = self.is_public() || caller.is_some_and(|caller| is_taken(caller.credential));
        seen.note("authentication", Verdict::of(passes), || match caller {
            _ if self.is_public() => "the route is public".into(),
            Some(caller) if passes => describe_caller(caller),
            _ => format!("needs {}", self.describe()),
        });
        if passes { Ok(()) } else { Err(missing(*self).into()) }
    }

    fn remainder(&self, _: &Facts) -> Result<Remainder, Unmet> {
        Ok(Remainder::NOTHING)
    }

    fn follows_from(&self, given: &Given) -> bool {
        let other = Self::of(given);
        self.is_public() || !other.is_public() && self.jwt >= other.jwt && self.api_key >= other.api_key
    }

    fn fields(&self) -> Vec<&Field> {
        Vec::new()
    }

    fn describe(&self) -> String {
        let words = match (self.jwt, self.api_key) {
            (false, false) => "public",
            (true, false) => "jwt",
            (false, true) => "api_key",
            (true, true) => "jwt or api_key",
        };
        words.into()
    }

    fn describe_as_missing(&self, given: &Given) -> String {
        let words = match Self::of(given) {
            Self::PUBLIC => "authentication",
            Self { jwt: true, .. } if !self.jwt => "an API key rather than a token",
            _ => "a token rather than an API key",
        };
        words.into()
    }

    fn example(&self, draft: &mut Draft) {
        let taken: Vec<_> = KINDS.into_iter().filter(|kind| self.takes(*kind)).collect();
        draft.credential = draft.choose(&taken).copied();
    }

    fn counterexample(&self, given: &Given, draft: &mut Draft) {
        let is_refused = |kind: &CredentialKind| Self::of(given).takes(*kind) && !self.takes(*kind);
        draft.credential = KINDS.into_iter().find(is_refused).or(draft.credential);
    }

    fn with_fields(&self, _: &dyn Fn(&Field) -> Field) -> Requirement {
        Requirement::Credential(*self)
    }
}

fn describe_caller(Verified { identity, credential }: Verified) -> String {
    let tenant = identity.tenant_id.as_ref();
    let tenant = tenant.map_or_else(|| "with no tenant".into(), |tenant| format!("in the tenant {tenant:?}"));
    match credential {
        CredentialKind::Token => {
            format!("a token of the user {:?}, {tenant}", identity.user_id.as_deref().unwrap_or_default())
        }
        CredentialKind::ApiKey => format!("an API key, {tenant}"),
    }
}
