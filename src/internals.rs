//! Ways in for the fuzz targets and micro-benchmarks. Not an API: any release may change this.

use std::time::SystemTime;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use http_body_util::BodyExt;

use crate::{
    access::{
        Action, CredentialKind, Facts, Identity, Known, Observations, RuleSet, Upload, Verified,
        body::{Body, Start},
    },
    config::{
        model::CredentialPlace,
        route_file::{self, Document, Environment, Syntax},
    },
    envelope::{self, Asked, Content, Reply, Stamp},
    events::Message,
    policy,
};

pub use crate::server::RequestLine;

const CLAIMS: &str = r#"{"sub":"u1","tenant":"t1"}"#;

pub struct Policy {
    rules: RuleSet,
    caller: Identity,
}

impl Policy {
    /// Loads JSON or YAML as `check` does, where variables that start with `V` are set.
    /// Requests come from the user `u1` of the tenant `t1`.
    pub fn load(document: &[u8]) -> Result<Self, Box<dyn std::error::Error>> {
        let variable =
            &|name: &str| (name.starts_with('V') && !name.ends_with("_FILE")).then(|| "http://variable".into());
        let environment = Environment { variable, default_issuer: None, is_offline: true };
        let document = Document::File(Syntax::Unknown, Bytes::copy_from_slice(document));
        let rules = RuleSet::new(route_file::load(&document, &environment)?);
        std::hint::black_box(policy::warnings(&rules));
        Ok(Self { rules, caller: Identity::from_claims(CLAIMS.as_bytes())? })
    }

    /// The pattern that a GET of `path` falls under, unless it is refused.
    pub fn pattern_for(&self, path: &str) -> Option<&str> {
        Some(&self.rules.find("GET", path).ok()?.pattern)
    }

    /// The path that the backend gets for a GET of `path`, if its rule rewrites it.
    pub fn rewritten(&self, path: &str) -> Option<String> {
        Some(crate::routing::rewrite::forward(self.rules.find("GET", path).ok()?.rewrite.as_ref()?, path))
    }

    /// For a PUT with this whole body.
    pub fn conditions_hold(&self, path: &str, query: Option<&str>, headers: &HeaderMap, body: Option<&[u8]>) -> bool {
        let start = Start { bytes: Bytes::copy_from_slice(body.unwrap_or_default()), is_whole: true };
        let (Ok(rule), Ok(body)) = (self.rules.find("PUT", path), Body::read(&start, headers)) else { return false };
        let place = Some(&CredentialPlace::Authorization);
        let facts = Facts {
            method: &Method::PUT,
            path,
            query,
            headers,
            client_ip: None,
            rbac_enabled: true,
            caller: Known::Is(Some(Verified { identity: &self.caller, credential: CredentialKind::Token, place })),
            permissions: Known::NotYet,
            action: Action::Sent,
            answers: Default::default(),
            upload: Upload::Started(&start),
            body: Known::Is(&body),
        };
        rule.requirements.check(&facts, &mut Observations::default()).is_ok()
    }

    /// Takes a POST through the stages, its body `chunk` bytes at a time. Returns the status, and
    /// what the backend got of the body.
    pub fn post(&self, path: &'static str, content_type: &'static str, body: &[u8], chunk: usize) -> (u16, Vec<u8>) {
        let request = policy::Request {
            authorize: None,
            method: Method::POST,
            target: http::Uri::from_static(path),
            headers: HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static(content_type))]),
            claims: Some(CLAIMS.into()),
            body: Some(Bytes::copy_from_slice(body)),
            client_ip: None,
            client_cert: None,
        };
        let explanation = policy::explain_in_chunks(&self.rules, &request, chunk);
        (explanation.status, explanation.body_received.concat())
    }
}

/// The route file that a spec imports as, unless the spec is refused.
pub fn imported(spec: &[u8]) -> Option<String> {
    let import = policy::openapi::import(spec, "app", Some(policy::openapi::Credential::Jwt), true).ok()?;
    let mut file = import.routes;
    file.insert("schemas".into(), import.schemas.into());
    file.insert("backends".into(), serde_json::json!({ "app": "http://app" }));
    Some(serde_json::Value::from(file).to_string())
}

/// What a client gets for a backend's JSON reply, which must be under 128 KiB.
pub fn enveloped(status: StatusCode, body: Bytes) -> Bytes {
    let mut reply = Reply::new(Content::Whole(body));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    let stamp = Stamp { trace_id: &HeaderValue::from_static("trace"), time: SystemTime::now() };
    let whole = async {
        let body = envelope::wrap(reply, Asked::default(), stamp).await.ok()?.reply.into_body().into_body();
        Some(body.collect().await.ok()?.to_bytes())
    };
    whole.now_or_never().flatten().expect("a small reply is wrapped at once")
}

/// What other instances are told of an event, if it is one that the gateway knows.
pub fn announcement(message: &[u8]) -> Option<String> {
    Some(Message::parse(message).ok()?.event().ok()?.announcement("instance"))
}
