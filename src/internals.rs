//! Ways in for the fuzz targets and micro-benchmarks. Not an API: any release may change this.

use std::time::SystemTime;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use http_body_util::BodyExt;

use crate::{
    access::{Identity, conditions},
    config::{model::RouteFile, route_file},
    envelope::{self, Content, Reply, Stamp},
    events::Message,
    policy,
    routing::Table,
};

pub struct Policy {
    file: RouteFile,
    table: Table,
    caller: Identity,
}

impl Policy {
    /// Loads a route file as `check` does. Conditions are checked for the user `u1` of the tenant `t1`.
    pub fn load(document: &[u8]) -> Result<Self, String> {
        let file = route_file::parse(document, &|_| None).map_err(|problems| problems.render("routes.json"))?;
        std::hint::black_box(policy::warnings(&file));
        let caller = Identity::from_claims(br#"{"sub":"u1","tenant":"t1"}"#)?;
        Ok(Self { table: Table::new(&file), file, caller })
    }

    /// The pattern that a GET of `path` falls under, unless it is refused.
    pub fn pattern_for(&self, path: &str) -> Option<&str> {
        Some(&self.file.rules[self.table.find(&Method::GET, path).ok()?.rule].pattern)
    }

    pub fn conditions_hold(&self, path: &str, query: Option<&str>, headers: &HeaderMap, body: Option<&[u8]>) -> bool {
        self.table.find(&Method::GET, path).is_ok_and(|matched| {
            let facts = conditions::Facts { identity: Some(&self.caller), matched: &matched, query, headers, body };
            conditions::check(&self.file.rules[matched.rule], &facts).is_ok()
        })
    }
}

/// What a client gets for a backend's JSON reply, which must be under 128 KiB.
pub fn enveloped(status: StatusCode, body: Bytes) -> Bytes {
    let mut reply = Reply::new(Content::Whole(body));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    let stamp = Stamp { trace_id: &HeaderValue::from_static("trace"), time: SystemTime::now() };
    let whole = async {
        let body = envelope::wrap(reply, stamp).await.ok()?.reply.into_body().into_body();
        Some(body.collect().await.ok()?.to_bytes())
    };
    whole.now_or_never().flatten().expect("a small reply is wrapped at once")
}

/// What other instances are told of an event, if it is one that the gateway knows.
pub fn announcement(message: &[u8]) -> Option<String> {
    Some(Message::parse(message).ok()?.event().ok()?.announcement("instance"))
}
