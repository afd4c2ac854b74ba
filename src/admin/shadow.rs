//! `GET /admin/shadow`

use axum::extract::State;
use http::StatusCode;

use super::{Shared, reply::Answer};
use crate::pipeline::shadow;

pub async fn describe(State(admin): Shared) -> Answer {
    Ok((StatusCode::OK, shadow::describe(admin.gateway.shadow.as_deref())).into())
}
