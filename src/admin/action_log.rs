//! The log of what the admin API changed, and of whom it turned away.

use std::net::IpAddr;

use axum::extract::Request;
use http::{Method, StatusCode};

use super::reply::Answer;
use crate::{
    envelope::{ErrorKind, Refusal},
    pipeline::Pipeline,
    telemetry::LineBudget,
};

/// A flood of wrong tokens must not crowd the actions out of the log.
static REFUSAL_LINES: LineBudget = LineBudget::new(100);

/// Where a request came from. Behind a trusted proxy the two differ.
#[derive(Clone, Copy)]
pub struct AdminClient {
    client_ip: Option<IpAddr>,
    peer_ip: Option<IpAddr>,
}

/// A change that has been asked for.
pub struct Action {
    pub name: &'static str,
    /// Never text that could be a key.
    pub target: Option<String>,
}

impl AdminClient {
    pub fn of(extensions: &http::Extensions, headers: &http::HeaderMap) -> Self {
        let (client_ip, peer_ip) = extensions.get::<Pipeline>().map(|pipeline| pipeline.addresses(headers)).unzip();
        Self { client_ip, peer_ip }
    }

    /// Makes the change in a task of its own, so that a client who hangs up cannot leave it unlogged.
    pub async fn act(self, action: Action, change: impl Future<Output = Answer> + Send + 'static) -> Answer {
        let task = tokio::spawn(async move {
            let answer = change.await;
            self.log(action, &answer);
            answer
        });
        task.await.map_err(|_| Refusal::from(ErrorKind::Internal))?
    }

    /// A 4xx has changed nothing. A 5xx may have.
    fn log(self, Action { name, target }: Action, answer: &Answer) {
        let (status, data): (StatusCode, _) = match answer {
            Ok(data) => (data.0, Some(&data.1)),
            Err(refusal) => (refusal.kind.status(), None),
        };
        let field = |name: &str| data.and_then(|data| data[name].as_str());
        if status.is_client_error() || field("result") == Some("ignored") {
            return;
        }
        let (new_key_hash, (client_ip, peer_ip)) = (field("old_key_hash").and(field("key_hash")), self.shown());
        tracing::info!(
            action = name,
            target = target.as_deref().or(field("key_hash")).unwrap_or_default(),
            new_key_hash,
            tenant_id = field("tenant_id"),
            tier = field("tier"),
            key_name = field("name"),
            status = status.as_u16(),
            client_ip,
            peer_ip,
            "admin_action"
        );
    }

    fn shown(self) -> (Option<String>, Option<String>) {
        (self.client_ip.map(|ip| ip.to_string()), self.peer_ip.map(|ip| ip.to_string()))
    }
}

pub fn refused(request: &Request, kind: ErrorKind) {
    let Some(suppressed) = REFUSAL_LINES.admit() else { return };
    let (client_ip, peer_ip) = AdminClient::of(request.extensions(), request.headers()).shown();
    let known = [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::DELETE];
    tracing::warn!(
        method = if known.contains(request.method()) { request.method().as_str() } else { "OTHER" },
        // Only the second segment: someone may have put a raw key where its hash belongs.
        resource = request.uri().path().split('/').nth(2),
        error_type = kind.error_type(),
        client_ip,
        peer_ip,
        suppressed = (suppressed > 0).then_some(suppressed),
        "admin_refused"
    );
}
