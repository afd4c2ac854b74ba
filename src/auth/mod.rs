//! Who is calling: tokens and their revocation, API keys, and the permissions behind each.

mod api_keys;
mod authorizers;
mod call_shares;
mod caller;
mod certificate;
mod changes;
mod cloud_run;
mod ecdsa_malleability;
mod fingerprint;
mod introspection;
mod invalidations;
mod jwk;
mod jwks;
mod jwt;
mod key_filter;
mod key_source;
mod opaque;
mod permissions;
mod providers;
mod record_cache;
mod revocation;
mod service;
mod signing_keys;
mod status;
mod token;
mod tokens;
mod unwritten;
mod user_sub;
mod validity;
mod verifier;
mod x509_keys;

use std::{sync::Arc, time::Duration};

pub use api_keys::{ApiKey, ApiKeys};
use arc_swap::ArcSwap;
pub use authorizers::{Asker, Authorizers, QuestionId, scopes_of};
use aws_lc_rs::digest;
pub use caller::Caller;
pub use certificate::{ClientAuthorities, ClientCertificate};
pub use changes::{Changed, Changes, KeyId};
pub use invalidations::Undeleted;
pub use permissions::{Found, Origin, PermissionSource};
pub use providers::{ProviderError, Providers};
pub use revocation::Revocations;
pub use service::OnBehalfOf;
pub use signing_keys::KeyState;
pub use token::Token;
pub use tokens::{Presented, Tokens};
pub use unwritten::Unwritten;
pub use validity::Validity;
pub use verifier::{Expected, Verifier};

use crate::{
    config::{key_location::KeyLocationError, settings::Settings},
    store::{
        KeyWatcher, Store, StoreError,
        keys::{self, RbacScope},
    },
    telemetry::ProblemThrottle,
};

/// Everything that identifies a caller, with caches that follow the store's changes.
pub struct Auth {
    pub tokens: Tokens,
    pub revocations: Arc<Revocations>,
    pub permissions: Arc<PermissionSource>,
    pub api_keys: Arc<ApiKeys>,
    pub authorizers: Authorizers,
    /// Each is noted after the caches have followed it.
    pub changes: Arc<Changes>,
    /// Those of the route file in force.
    providers: ArcSwap<Providers>,
}

impl Auth {
    /// Starts fetching keys and watching the store, in the background.
    pub fn start(settings: &Settings, store: &Store) -> Result<Arc<Self>, KeyLocationError> {
        let (changes, revocations) = (Arc::<Changes>::default(), Revocations::new(settings, store));
        let default = signing_keys::start_default(settings, store, &changes)?;
        let auth = Arc::new(Self {
            tokens: Tokens::new(default, revocations.of_default.clone(), settings.decision.jwt_leeway),
            revocations,
            permissions: PermissionSource::start(settings, store),
            api_keys: ApiKeys::new(store),
            authorizers: Authorizers::new(),
            changes,
            providers: ArcSwap::default(),
        });
        store.watch(auth.clone());
        Ok(auth)
    }

    /// `None` means every user, or every tenant.
    pub fn forget_permissions(&self, user: Option<&str>, tenant: Option<&str>) {
        self.permissions.forget(user, tenant);
        self.authorizers.forget(RbacScope::of(user, tenant));
        self.changes.note_invalidated(RbacScope::of(user, tenant));
    }

    /// To be taken before [`Self::forget_permissions`], and kept until the store has deleted the records.
    pub fn await_deletion(&self, user: Option<&str>, tenant: Option<&str>) -> Undeleted {
        self.permissions.await_deletion(RbacScope::of(user, tenant))
    }

    pub fn note_revoked(&self, jti: &str, ttl: Duration) {
        self.revocations.note_revoked(jti, ttl);
        self.changes.note_key(&keys::revoked(jti));
    }

    /// To be taken before [`Self::note_revoked`], and kept until the store has the revocation.
    pub fn await_revocation(&self, jti: &str) -> Unwritten {
        self.revocations.await_write(jti)
    }

    pub fn forget_api_key(&self, hash: &str) {
        self.changed(&keys::api_key(hash));
    }

    /// To be taken before [`Self::forget_api_key`], and kept until the store has deleted the key.
    pub fn await_key_revocation(&self, hash: &str) -> Unwritten {
        self.api_keys.unwritten.add(hash)
    }

    /// Has every copy of what the store holds read again. Each still serves if its master is down.
    pub fn doubt_all(&self) {
        self.revocations.for_each_cache(|cache| cache.doubt_all());
        self.permissions.cache.doubt_all();
        self.api_keys.cache.doubt_all();
        self.api_keys.filter.reset();
        self.authorizers.forget(RbacScope::of(None, None));
        self.changes.note_gap();
    }
}

impl KeyWatcher for Auth {
    fn changed(&self, key: &str) {
        match key.split_once(':') {
            Some(("revoked", _)) => self.revocations.for_caches_of(key, |cache| cache.forget(key)),
            Some(("rbac", _)) => self.permissions.cache.forget(key),
            Some(("apikey", hash)) => self.api_keys.changed(hash),
            _ => return,
        }
        self.changes.note_key(key);
    }

    fn all_changed(&self) {
        self.revocations.for_each_cache(|cache| cache.forget_all());
        self.permissions.cache.forget_all();
        self.api_keys.cache.forget_all();
        self.api_keys.filter.reset();
        self.changes.note_anything();
    }

    /// The caches need no word of it: each copy is compared with the start of its master's watch.
    fn watch_began(&self) {
        self.api_keys.filter.reset();
        self.changes.note_anything();
    }
}

fn sha256(secret: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, secret.as_bytes()).as_ref());
    hash
}

/// The error names the key and the cause.
fn report_malformed(error: &StoreError) {
    static LINES: ProblemThrottle = ProblemThrottle::new();
    if LINES.allows(&error.to_string()) {
        tracing::error!(%error, "a record in Redis cannot be used");
    }
}
