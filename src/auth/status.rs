//! How each issuer and each service that a check asks stands, for `GET /admin/status`.

use std::time::SystemTime;

use serde::Serialize;
use serde_json::{Value, json};

use super::{Auth, Verifier, jwks::FollowedJwks};
use crate::{config::model::DEFAULT_ISSUER, telemetry::timestamp};

/// From best to worst. An issuer with several sets of keys is as its worst one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
enum State {
    /// No keys have been needed, as with opaque tokens.
    #[default]
    Unused,
    Valid,
    Loading,
    /// The last fetch failed, and earlier keys serve.
    Stale,
    /// There is no key to check a token with.
    Invalid,
}

#[derive(Default)]
struct KeyStatus {
    state: State,
    keys: usize,
    last_fetch: Option<SystemTime>,
    error: Option<String>,
}

impl KeyStatus {
    fn of(followed: &FollowedJwks) -> Self {
        let Some(jwks) = followed.if_followed() else { return Self::default() };
        let (fetches, keys) = (jwks.fetches(), jwks.keys().map(|keys| keys.len()));
        let (state, error) = match (keys, fetches.error) {
            (Some(1..), None) => (State::Valid, None),
            (Some(1..), error) => (State::Stale, error),
            (None, None) => (State::Loading, None),
            (_, error) => (State::Invalid, error.or_else(|| Some("the JWKS has no usable key".into()))),
        };
        Self { state, keys: keys.unwrap_or(0), last_fetch: fetches.last_success, error }
    }

    fn together(self, other: Self) -> Self {
        let keys = self.keys + other.keys;
        Self { keys, ..if other.state > self.state { other } else { self } }
    }

    fn describe(self, name: &str, introspection_error: Option<String>) -> Value {
        json!({
            "name": name,
            "state": self.state,
            "keys": self.keys,
            "last_fetch": self.last_fetch.map(timestamp::to_the_microsecond),
            "error": self.error,
            "introspection_error": introspection_error,
        })
    }
}

impl Auth {
    /// `default` first, then the others by name.
    pub fn describe_issuers(&self) -> Value {
        let providers = self.providers.load();
        let mut named: Vec<_> = providers.by_name.iter().collect();
        named.sort_by_key(|(name, _)| *name);
        let named = named.into_iter().map(|(name, provider)| {
            let keys = provider.key_sets().map(KeyStatus::of).fold(KeyStatus::default(), KeyStatus::together);
            keys.describe(name, provider.introspector.as_ref().and_then(|introspector| introspector.failure()))
        });
        let default = self.tokens.default.iter().map(|default| {
            KeyStatus::of(&default.jwks).describe(DEFAULT_ISSUER, self.revocations.of_default.endpoint_failure())
        });
        default.chain(named).collect()
    }

    /// The permission service first, then the authorizers by name.
    pub fn describe_services(&self) -> Value {
        let mut authorizers = self.authorizers.services();
        authorizers.sort_by(|a, b| a.name.cmp(&b.name));
        let all = self.permissions.service().into_iter().chain(authorizers.iter().map(AsRef::as_ref));
        all.map(|it| json!({ "name": it.name, "error": it.last_call().and_then(|(_, error)| error) })).collect()
    }
}

impl Verifier {
    /// Why it has no key to check a token with.
    pub fn key_problem(&self) -> Option<String> {
        Some(KeyStatus::of(&self.jwks)).filter(|status| status.state == State::Invalid)?.error
    }
}
