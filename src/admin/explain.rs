//! `POST /admin/explain`: a dry run against the rules in force.

use http::StatusCode;
use serde_json::Value;

use crate::config::model::RouteFile;
use crate::envelope::{ErrorKind, Refusal};
use crate::policy::{self, Request};
use crate::routing::Table;

/// `body` is `{method, path, headers?, claims?, body?}`.
pub fn explain(file: &RouteFile, table: &Table, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
    let request = Request::from_json(body)
        .map_err(|problems| Refusal::new(ErrorKind::InvalidPayload, problems.render("body")))?;
    let explanation = serde_json::to_value(policy::explain(file, table, &request)).map_err(|_| ErrorKind::Internal)?;
    Ok((StatusCode::OK, explanation))
}
