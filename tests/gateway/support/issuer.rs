//! A token issuer that publishes its keys.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Answer, Backend, SigningKey, Value, json, merged, unique, unix_now};

pub const ISSUER: &str = "https://issuer.test";
pub const AUDIENCE: &str = "platform";

/// Good claims for the user `u1` of the tenant `t1` with a new `jti`, then `changes`; a null removes a claim.
pub fn claims(changes: Value) -> Value {
    let usual = json!({
        "iss": ISSUER, "aud": AUDIENCE, "exp": unix_now() + 3600,
        "sub": "u1", "tenant": "t1", "jti": unique("jti"),
    });
    merged(usual, changes)
}

/// It is also the [`Backend`] that serves the JWKS: `count` is the number of fetches, and `stop`
/// and `resume` make an outage.
pub struct Issuer {
    server: Backend,
    current: Mutex<Arc<SigningKey>>,
    published: Arc<Mutex<Vec<Value>>>,
}

impl Issuer {
    /// Signs with ES256, whose keys are quick to make.
    pub fn start() -> Self {
        Self::signing_with("ES256")
    }

    pub fn signing_with(algorithm: &'static str) -> Self {
        let key = SigningKey::generate(algorithm);
        let published = Arc::new(Mutex::new(vec![key.jwk()]));
        let shared = published.clone();
        let server = Backend::new(move |_| Answer::json(200, json!({ "keys": *shared.lock() })));
        Self { server, current: Mutex::new(Arc::new(key)), published }
    }

    pub fn jwks_url(&self) -> String {
        format!("{}/.well-known/jwks.json", self.url())
    }

    /// A token with [`claims`]`(changes)`, signed by the newest key.
    pub fn token(&self, changes: Value) -> String {
        self.key().sign(&claims(changes))
    }

    pub fn key(&self) -> Arc<SigningKey> {
        self.current.lock().clone()
    }

    /// Adds any entry to the JWKS.
    pub fn publish(&self, jwk: Value) {
        self.published.lock().push(jwk);
    }

    /// Publishes a new key and signs with it from now on. The old keys stay published.
    pub fn rotate(&self) {
        let key = SigningKey::generate("ES256");
        self.publish(key.jwk());
        *self.current.lock() = Arc::new(key);
    }

    /// Takes every key but the newest out of the JWKS.
    pub fn retire_old_keys(&self) {
        *self.published.lock() = vec![self.key().jwk()];
    }
}

impl std::ops::Deref for Issuer {
    type Target = Backend;

    fn deref(&self) -> &Backend {
        &self.server
    }
}
