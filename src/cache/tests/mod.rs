mod model;
mod rules;

use std::time::Duration;

use http::{StatusCode, Uri};
use serde_json::{Value, json};

use super::*;
use crate::config::model::Rule;
use crate::config::route_file;
use crate::envelope::Content;
use crate::requester::{Requester, RequesterIds};

const TTL: Duration = Duration::from_secs(10);

/// A user, or an address if it opens with a digit, and the tenant that the backend is told.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Someone(&'static str, Option<&'static str>);

impl Someone {
    fn is_anonymous(self) -> bool {
        self.0.starts_with(|c: char| c.is_ascii_digit())
    }
}

impl Requester for Someone {
    fn ids(&self) -> RequesterIds {
        RequesterIds { is_anonymous: self.is_anonymous(), ..RequesterIds::signed_in(self.0, self.1) }
    }

    fn key(&self) -> &str {
        self.0
    }

    fn names(&self) -> (Option<&str>, Option<&str>) {
        if self.is_anonymous() { (None, None) } else { (Some(self.0), self.1) }
    }
}

fn rule(per: &str) -> Rule {
    let cache = json!({ "ttl": TTL.as_millis() as u64, "per": per });
    let rule = json!({ "backend": "app", "cache": cache, "fallback": { "stale_for": "1h" } });
    let file: Value = json!({ "backends": { "app": "http://app" }, "/**": rule });
    route_file::parse(file.to_string().as_bytes(), &|_| None).unwrap().rules.remove(0)
}

fn fields(pairs: &[(&str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, value)| (name.parse().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap()))
        .collect()
}

fn get<'c>(
    replies: &'c Replies,
    rule: &'c Rule,
    who: Someone,
    url: &str,
    sent: &[(&str, &str)],
    now: Instant,
) -> LookUp<'c> {
    let (uri, mut headers) = (url.parse::<Uri>().unwrap(), fields(sent));
    headers.extend(who.1.map(|tenant| (key::TENANT, HeaderValue::from_static(tenant))));
    let read = Read {
        rule,
        method: &Method::GET,
        uri: &uri,
        target: url,
        headers: &headers,
        backend: "app",
        addresses: 0,
        caller: &who,
        has_verified_token: !who.is_anonymous(),
        read_by_rule: "",
    };
    replies.look_up(&read, now, true)
}

fn reply(status: u16, headers: &[(&str, &str)], body: impl Into<bytes::Bytes>) -> Reply {
    let mut reply = Reply::new(Content::Whole(body.into()));
    (*reply.status_mut(), *reply.headers_mut()) = (StatusCode::from_u16(status).unwrap(), fields(headers));
    reply
}

fn text(reply: &Reply) -> &str {
    let Content::Whole(body) = reply.body() else { panic!("a copy is whole") };
    str::from_utf8(body).unwrap()
}
