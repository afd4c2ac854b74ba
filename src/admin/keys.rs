//! `/admin/keys`.

use std::{slice::from_ref, sync::Arc};

use http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::query;
use crate::{
    config::model::Tiers,
    envelope::{ErrorKind, Refusal},
    events::Events,
    provision::{
        ProvisionError,
        key_list::{self, KeyPage},
        keys::{self, Rotation},
    },
    store::Store,
};

/// `POST /admin/keys`
pub async fn create(store: &Store, tiers: &Tiers, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
    Ok((StatusCode::CREATED, json!(keys::create(from_ref(store), tiers, parse_object(body)?).await?)))
}

/// `GET /admin/keys?tenant_id=&cursor=`
pub async fn list(store: &Store, query: Option<&str>) -> Result<(StatusCode, Value), Refusal> {
    let [tenant, cursor] = query::read(query, ["tenant_id", "cursor"])?;
    // As in Redis, 0 is the start.
    let cursor = cursor.filter(|cursor| cursor != "0");
    let KeyPage { keys, next } = key_list::page(store, tenant.as_deref(), query::parse(cursor)?).await?;
    Ok((StatusCode::OK, json!({ "keys": keys, "next_cursor": next.map(|cursor| cursor.to_string()) })))
}

/// `DELETE /admin/keys/{key_hash}`
pub async fn revoke(store: &Store, events: &Arc<Events>, key_hash: &str) -> Result<(StatusCode, Value), Refusal> {
    let revoked = keys::revoke(from_ref(store), key_hash).await;
    if let Err(ProvisionError::Store(_)) = revoked {
        events.revoke_key_when_possible(key_hash.to_ascii_lowercase()).await;
    }
    Ok((StatusCode::OK, json!(revoked?)))
}

/// `POST /admin/keys/{key_hash}/rotate`
pub async fn rotate(store: &Store, key_hash: &str, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
    let rotation = if body.trim_ascii().is_empty() { Rotation::default() } else { parse_object(body)? };
    Ok((StatusCode::CREATED, json!(keys::rotate(from_ref(store), key_hash, rotation).await?)))
}

pub(super) fn parse_object<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let invalid =
        |problem: &str| Refusal::new(ErrorKind::InvalidPayload, format!("The body is not valid: {problem:.300}"));
    // serde would also read a list as a struct's fields in their order.
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(invalid("expected a JSON object"));
    }
    serde_json::from_slice(body).map_err(|error| invalid(&error.to_string()))
}
