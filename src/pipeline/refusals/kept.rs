//! One kept refusal. It has no more of the request than the access log has.

use std::{borrow::Cow, net::IpAddr, time::SystemTime};

use http::{HeaderValue, Method};
use serde_json::{Value, json};

use super::steps;
use crate::{
    access::{Step, Verdict},
    cut_text::cut,
    envelope::{ErrorKind, Refusal},
    pipeline::{Exchange, Principal},
    telemetry::{Mismatch, timestamp},
};

const MAX_PATH_BYTES: usize = 1024;
/// Of each other text.
const MAX_TEXT_BYTES: usize = 256;

pub struct KeptRefusal {
    pub trace_id: String,
    time: SystemTime,
    kind: ErrorKind,
    reason: Cow<'static, str>,
    method: Box<str>,
    path: Box<str>,
    client_ip: Option<IpAddr>,
    route: Option<Box<str>>,
    backend: Option<Box<str>>,
    user_id: Option<Box<str>>,
    tenant_id: Option<Box<str>>,
    key_hash: Option<Box<str>>,
    denied_by: Option<Box<str>>,
    mismatch: Option<Mismatch>,
    steps: Vec<Step>,
}

impl KeptRefusal {
    pub fn of(exchange: &Exchange, refusal: &Refusal) -> Self {
        let Exchange { trace_id, method, uri, principal, denied_by, .. } = exchange;
        let backend = exchange.rules.zip(exchange.backend).and_then(|(rules, index)| rules.file.backends.get(index));
        let backend = backend.map(|backend| &*backend.name);
        Self {
            route: exchange.route.map(|route| cut(&route.rule.pattern, MAX_PATH_BYTES).into()),
            backend: backend.map(text),
            user_id: principal.caller().and_then(|caller| caller.identity.user_id.as_deref()).map(text),
            tenant_id: principal.tenant().map(text),
            key_hash: if let Principal::Key(key) = principal { Some(text(&key.hash)) } else { None },
            denied_by: denied_by.as_ref().map(|by| text(&by.name)),
            mismatch: denied_by.as_ref().and_then(|by| by.mismatch.clone()),
            steps: steps::of(exchange, refusal, backend),
            ..Self::bare(trace_id, method, uri.path(), Some(exchange.client.ip()), refusal)
        }
    }

    pub fn unread(id: &HeaderValue, method: &Method, path: &str, ip: Option<IpAddr>, refusal: &Refusal) -> Self {
        let steps = vec![Step::brief("request", Verdict::Fail, format_args!("{}", refusal.reason))];
        Self { steps, ..Self::bare(id, method, path, ip, refusal) }
    }

    /// The id is copied, since the header's value shares the buffer of the whole request.
    fn bare(id: &HeaderValue, method: &Method, path: &str, client_ip: Option<IpAddr>, refusal: &Refusal) -> Self {
        Self {
            trace_id: id.to_str().unwrap_or_default().into(),
            time: SystemTime::now(),
            kind: refusal.kind,
            reason: match &refusal.reason {
                Cow::Borrowed(fixed) => Cow::Borrowed(*fixed),
                Cow::Owned(made) => Cow::Owned(text(made).into()),
            },
            method: text(method.as_str()),
            path: cut(path, MAX_PATH_BYTES).into(),
            client_ip,
            route: None,
            backend: None,
            user_id: None,
            tenant_id: None,
            key_hash: None,
            denied_by: None,
            mismatch: None,
            steps: Vec::new(),
        }
    }

    pub fn to_json(&self) -> Value {
        let mismatch = self.mismatch.as_ref();
        json!({
            "trace_id": self.trace_id,
            "time": timestamp::to_the_microsecond(self.time),
            "status": self.kind.status().as_u16(),
            "error_type": self.kind.error_type(),
            "reason": self.reason,
            "method": self.method,
            "path": self.path,
            "route": self.route,
            "backend": self.backend,
            "user_id": self.user_id,
            "tenant_id": self.tenant_id,
            "key_hash": self.key_hash,
            "client_ip": self.client_ip,
            "denied_by": self.denied_by,
            "expected": mismatch.and_then(|ids| ids.expected.as_deref()),
            "found": mismatch.and_then(|ids| ids.found.as_deref()),
            "steps": self.steps,
        })
    }
}

fn text(whole: &str) -> Box<str> {
    cut(whole, MAX_TEXT_BYTES).into()
}
