//! `/admin/audit`.

use std::slice::from_ref;

use http::StatusCode;
use serde_json::{Value, json};

use crate::{
    envelope::{ErrorKind, Refusal},
    provision::trail,
    store::Store,
};

/// `GET /admin/audit/{key_hash}?n=20`
pub async fn list(store: &Store, key_hash: &str, query: Option<&str>) -> Result<(StatusCode, Value), Refusal> {
    let mut parameters = form_urlencoded::parse(query.unwrap_or_default().as_bytes());
    let count = match parameters.find(|(name, _)| name == "n") {
        None => trail::DEFAULT_ENTRIES,
        Some((_, text)) => (text.parse().ok().filter(|count| *count > 0))
            .ok_or(Refusal::new(ErrorKind::InvalidPayload, "n must be a whole number above 0."))?,
    };
    Ok((StatusCode::OK, json!(trail::read(from_ref(store), key_hash, count).await?.entries)))
}
