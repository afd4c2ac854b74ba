//! Pub/Sub push: who may send one, and the message inside it.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::HeaderMap;
use serde_json::Value;

use super::{
    error::EventsError,
    event::{Ignored, Message, has_name, malformed},
    outcome::Source,
};
use crate::{
    access::bearer,
    auth::{Expected, Verifier},
    config::settings::Settings,
    envelope::{ErrorKind, Refusal},
    telemetry::Throttle,
};

/// Pub/Sub's largest message, 10 MB, in base64. One refused unread would be sent again for days.
pub const MAX_PUSH_BYTES: usize = 14 << 20;
const GOOGLE_ISSUERS: [&str; 2] = ["https://accounts.google.com", "accounts.google.com"];

pub struct PushGuard {
    verifier: Verifier,
    account: String,
}

impl PushGuard {
    /// `None` unless push is turned on.
    pub fn start(settings: &Settings) -> Result<Option<Self>, EventsError> {
        let (Some(audience), Some(account)) = (&settings.pubsub_push_audience, &settings.pubsub_push_service_account)
        else {
            return Ok(None);
        };
        let expected = Expected {
            issuers: GOOGLE_ISSUERS.map(String::from).into(),
            audiences: vec![audience.clone()],
            leeway: settings.decision.jwt_leeway,
        };
        let location = settings.pubsub_push_jwks_url.parse().map_err(EventsError::PushJwks)?;
        let verifier = Verifier::start("Pub/Sub push", location, expected, settings.jwks_cache_ttl);
        Ok(Some(Self { verifier, account: account.clone() }))
    }

    pub fn key_problem(&self) -> Option<String> {
        self.verifier.key_problem()
    }

    pub async fn check(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        static LOG: Throttle = Throttle::new();
        self.verify(headers).await.inspect_err(|refusal| {
            if LOG.allows() {
                tracing::warn!(reason = %refusal.reason, "push_refused");
            }
            Source::Push.count(None, "refused");
        })
    }

    async fn verify(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let payload = self.verifier.verify(bearer(headers)?.ok_or(ErrorKind::MissingToken)?).await?;
        // Google signs a token with any audience for any of its customers, so the account is what counts.
        let claims: Value = serde_json::from_slice(&payload).unwrap_or_default();
        if claims["email"] != self.account || claims["email_verified"] != true {
            return Err(Refusal::new(ErrorKind::InvalidToken, "The token is not that of the push account."));
        }
        Ok(())
    }
}

/// The message in a push, which a subscription may send wrapped, or bare with its attributes as headers.
pub fn open(headers: &HeaderMap, body: &[u8]) -> Result<Message, Ignored> {
    let wrapper: Value = serde_json::from_slice(body).unwrap_or_default();
    let message = &wrapper["message"];
    // A bare event may have a `message` of its own.
    let is_wrapped = message.get("data").or(message.get("attributes")).is_some() && !has_name(|key| wrapper.get(key));
    if !is_wrapped {
        // An id may be any UTF-8, and one that is not read would mean all.
        return Message::of_pubsub(body, |name| str::from_utf8(headers.get(name)?.as_bytes()).ok());
    }
    let data = match &message["data"] {
        Value::Null => "",
        data => data.as_str().ok_or_else(|| malformed("`message.data` is not text"))?,
    };
    // Protobuf's JSON allows either alphabet, padded or not.
    let data = BASE64_URL_SAFE_NO_PAD.decode(data.trim_end_matches('=').replace('+', "-").replace('/', "_"));
    let data = data.map_err(|_| malformed("`message.data` is not base64"))?;
    Message::of_pubsub(&data, |name| message["attributes"][name].as_str())
}
