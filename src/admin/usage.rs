//! `/admin/usage`.

use std::slice::from_ref;

use http::StatusCode;
use serde_json::{Value, json};

use super::query;
use crate::{envelope::Refusal, provision::usage, store::Store};

/// `GET /admin/usage?month=YYYY-MM`
pub async fn list(store: &Store, query: Option<&str>) -> Result<(StatusCode, Value), Refusal> {
    let [month] = query::read(query, ["month"])?;
    Ok((StatusCode::OK, json!(usage::read(from_ref(store), query::parse(month)?).await?)))
}
