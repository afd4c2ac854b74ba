//! A token that has been verified, shared by the requests that carry it.

use std::{
    sync::{Arc, atomic::AtomicU64},
    time::{Duration, Instant},
};

use super::{
    caller::Caller, fingerprint::Fingerprint, jwk::Key, record_cache::RecordShortcut, revocation::Introspected, sha256,
    validity::Validity,
};

/// What an entry of the cache takes besides its claims.
const ENTRY_BYTES: usize = 900;

/// A token's fingerprint, so that no token outlives its request in memory. For an opaque token also its provider's id,
/// since the same text may mean something else to another.
pub(super) type TokenKey = (Fingerprint, u64);

/// What a revocation calls a token: its `jti`, or else its SHA-256.
pub(super) fn revocation_id(jti: Option<&str>, bearer: &str) -> String {
    jti.map_or_else(|| hex::encode(sha256(bearer)), String::from)
}

/// One of the `revoked:` keys that a token is checked against.
pub(super) struct RevocationKey {
    pub name: Box<str>,
    pub shortcut: RecordShortcut<Option<bool>>,
}

impl From<String> for RevocationKey {
    fn from(name: String) -> Self {
        Self { name: name.into(), shortcut: RecordShortcut::default() }
    }
}

pub struct Token {
    pub caller: Caller,
    pub validity: Validity,
    /// The key that holds an introspection's answer about it, with those answers. For `default`, also any revocation.
    pub(super) answer: Option<(RevocationKey, Arc<Introspected>)>,
    /// The other `revoked:` keys that can revoke it. The gateway only reads those.
    pub(super) revoked_by: Box<[RevocationKey]>,
    pub(super) proof: Proof,
    /// The id of the provider that verified it.
    pub(super) provider: u64,
    /// The revision of the providers that it was last checked against.
    pub(super) revision: AtomicU64,
}

pub(super) enum Proof {
    Signature(Arc<Key>),
    /// Its issuer called it active.
    Answer {
        holds_until: Instant,
        cache_for: Duration,
    },
}

impl Token {
    /// The keys whose change may revoke it: at most three.
    pub fn revocation_keys(&self) -> impl Iterator<Item = &str> {
        self.answer.iter().map(|(key, _)| key).chain(&self.revoked_by).map(|key| &*key.name)
    }

    pub fn is_opaque(&self) -> bool {
        matches!(self.proof, Proof::Answer { .. })
    }

    /// For how long an introspection's answer holds; `None` if nobody is asked about this token.
    pub fn introspection_ttl(&self) -> Option<Duration> {
        match self.proof {
            Proof::Answer { cache_for, .. } => Some(cache_for),
            Proof::Signature(_) => self.answer.as_ref()?.1.ttl_of_answers(),
        }
    }

    #[inline]
    pub(super) fn has_current_proof(&self, now: Instant) -> bool {
        match &self.proof {
            Proof::Signature(key) => !key.is_retired(),
            Proof::Answer { holds_until, .. } => now < *holds_until,
        }
    }

    pub(super) fn size(&self) -> usize {
        let identity = &self.caller.identity;
        let names = identity.mapped_permissions.iter().flat_map(|permissions| permissions.iter());
        let keys = self.revoked_by.iter().map(|key| size_of::<RevocationKey>() + key.name.len());
        ENTRY_BYTES
            + keys.sum::<usize>()
            + identity.payload().len()
            + names.map(|name| size_of::<String>() + name.len()).sum::<usize>()
    }
}
