//! `GET /admin/status`: the state of this instance, from what it has in memory, so that it answers in any outage.

use http::StatusCode;
use serde_json::{Value, json};

use super::Admin;
use crate::events::INSTANCE;

pub fn describe(admin: &Admin) -> (StatusCode, Value) {
    let (_, readiness) = admin.readiness();
    let status = json!({
        "instance": *INSTANCE,
        "version": env!("CARGO_PKG_VERSION"),
        "readiness": readiness["status"],
        "redis": readiness["redis"],
        "issuers": admin.gateway.auth.describe_issuers(),
        "services": admin.gateway.auth.describe_services(),
        "events": admin.events.describe(),
        "route_config": admin.route_history.describe(),
    });
    (StatusCode::OK, status)
}
