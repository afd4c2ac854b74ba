//! Asking user-sub for a user's permissions.

use http::{HeaderValue, StatusCode};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{
    cloud_run::Invoker,
    service::{Service, ServiceReply},
};
use crate::{
    config::settings::{PrivateService, Settings},
    outbound::{self, encode_segment},
    telemetry::Throttle,
};

pub(super) struct UserSub {
    pub service: Service,
    url_template: String,
    warnings: Throttle,
}

pub(super) struct PermissionQuery {
    pub user: String,
    pub tenant: String,
    /// See `RequesterIds::user`.
    pub owner: u64,
    /// `None` for a caller with a client certificate.
    pub bearer: Option<String>,
    pub trace_id: HeaderValue,
}

pub(super) enum Granted {
    Names(Vec<String>),
    /// A 403 or 404 in HTML, which the service's platform may have sent in its place.
    PerhapsNone,
}

impl UserSub {
    pub fn new(settings: &Settings) -> Option<Self> {
        Some(Self {
            url_template: settings.user_permissions_url.clone()?,
            service: Service::new("user permissions", Invoker::new(settings, PrivateService::Permissions)),
            warnings: Throttle::new(),
        })
    }

    pub async fn ask(
        &self,
        PermissionQuery { user, tenant, owner, bearer, trace_id }: &PermissionQuery,
    ) -> Option<Granted> {
        // A URL parser resolves `.` and `..` however they are encoded, so the URL would name someone else.
        if [user, tenant].iter().any(|id| matches!(id.as_str(), "." | "..")) {
            return Some(Granted::Names(Vec::new()));
        }
        let url = self.url_template.replace("{user_id}", &encode_segment(user));
        let url = Url::parse(&url.replace("{tenant_id}", &encode_segment(tenant))).ok()?;
        let mut request = outbound::client(&url).get(url.clone()).header("x-user-id", user.as_bytes());
        if let Some(bearer) = bearer {
            request = request.bearer_auth(bearer);
        }
        if !tenant.is_empty() {
            request = request.header("x-tenant-id", tenant.as_bytes());
        }
        self.service.ask(Some(*owner), &url, request.header("x-trace-id", trace_id), |reply| self.read(reply)).await
    }

    fn read(&self, ServiceReply { status, json, is_html, .. }: &ServiceReply) -> Option<Granted> {
        match *status {
            StatusCode::FORBIDDEN | StatusCode::NOT_FOUND if *is_html => {
                if self.warnings.allows() {
                    tracing::warn!(
                        service = "user permissions",
                        status = status.as_u16(),
                        "the permission service answered in HTML, so its platform may be refusing the gateway; \
                         the user has no permissions for 5 s"
                    );
                }
                Some(Granted::PerhapsNone)
            }
            StatusCode::FORBIDDEN | StatusCode::NOT_FOUND => Some(Granted::Names(Vec::new())),
            _ => listed_names(json).filter(|_| status.is_success()).map(Granted::Names),
        }
    }
}

fn listed_names(reply: &Value) -> Option<Vec<String>> {
    let places = ["/data", "/permissions", "/data/permissions"].map(|place| reply.pointer(place));
    let listed = places.iter().flatten().find_map(|list| Vec::deserialize(*list).ok());
    // Go writes an empty list as `null`. Beside an error, or a list that cannot be read, `null` is no answer.
    let innermost = places[1..].iter().flatten().copied().chain(places[0].filter(|data| !data.is_object()));
    let is_none = innermost.map(Value::is_null).min() == Some(true) && reply["error"].is_null();
    listed.or(is_none.then(Vec::new))
}
