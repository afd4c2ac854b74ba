//! `/admin/tenants`.

use std::slice::from_ref;

use http::StatusCode;
use serde_json::{Value, json};

use super::keys::parse_object;
use crate::{config::model::Tiers, envelope::Refusal, provision::tenants, store::Store};

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct TierChange {
    tier: String,
}

/// `PUT /admin/tenants/{id}`
pub async fn set_tier(store: &Store, tiers: &Tiers, id: &str, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
    let TierChange { tier } = parse_object(body)?;
    Ok((StatusCode::OK, json!(tenants::set_tier(from_ref(store), tiers, id, &tier).await?.first())))
}

/// `GET /admin/tenants/{id}`
pub async fn describe(store: &Store, id: &str) -> Result<(StatusCode, Value), Refusal> {
    Ok((StatusCode::OK, json!(tenants::describe(from_ref(store), id).await?.first())))
}
