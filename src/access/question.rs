//! What an authorizer is asked about a request, in the form of AuthZEN's evaluation API, and what it has answered.

use std::net::IpAddr;

use http::Method;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::conditions::path_parts;
use crate::config::model::{Authorization, Authorizer};
use crate::envelope::{ErrorKind, Refusal};
use crate::routing::path;

/// The method that a question is about: the request's own, or one that its `_method` may name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Sent,
    Get,
    Put,
    Patch,
    Delete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Allow,
    Deny,
    /// The authorizer failed, or a dry run was given no answer.
    #[value(skip)]
    Missing,
}

/// The answers about one request so far.
#[derive(Clone, Copy, Default)]
pub struct Answers([Option<Answer>; 5]);

/// Who is calling.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// `user`, `api_key` or `anonymous`.
    pub kind: &'static str,
    pub id: &'a str,
    pub tenant: Option<&'a str>,
}

pub struct Question<'a> {
    pub authorizer: &'a Authorizer,
    pub subject: Subject<'a>,
    /// The body to post.
    pub json: String,
}

impl Action {
    pub const OVERRIDES: [Self; 4] = [Self::Get, Self::Put, Self::Patch, Self::Delete];

    pub fn method(self, sent: &Method) -> &Method {
        match self {
            Self::Sent => sent,
            Self::Get => &Method::GET,
            Self::Put => &Method::PUT,
            Self::Patch => &Method::PATCH,
            Self::Delete => &Method::DELETE,
        }
    }
}

impl Answer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
            Self::Missing => "error",
        }
    }
}

impl Answers {
    pub fn get(&self, action: Action) -> Option<Answer> {
        self.0[action as usize]
    }

    pub fn set(&mut self, action: Action, answer: Answer) {
        self.0[action as usize] = Some(answer);
    }
}

impl Authorization {
    pub fn question<'a>(
        &'a self,
        subject: Subject<'a>,
        method: &Method,
        raw_path: &str,
        client_ip: Option<IpAddr>,
    ) -> Result<Question<'a>, Refusal> {
        let path = String::from_utf8(path::decode(raw_path).into()).map_err(|_| not_text())?;
        let named = self.parameters.iter().filter_map(|(name, field)| {
            let (name, raw) = (name.clone()?, path_parts(field, raw_path).next().map_or("", |(_, raw)| raw));
            Some((name, String::from_utf8_lossy(&path::decode(raw)).into()))
        });
        // One spelling for each path, so that a policy which denies `/files/secret` also denies `/files/%73ecret/`.
        let path = format!("/{}", path::segments(&path).map(path::encode).collect::<Vec<_>>().join("/"));
        let optional = |name: &str, value: Option<String>| Value::from_iter(value.map(|value| (name, value)));
        let json = json!({
            "subject": {
                "type": subject.kind,
                "id": subject.id,
                "properties": optional("tenant_id", subject.tenant.map(String::from)),
            },
            // Some backends take `delete` for DELETE.
            "action": { "name": method.as_str().to_ascii_uppercase() },
            "resource": {
                "type": "route",
                "id": self.pattern,
                "properties": { "path": path, "params": named.collect::<Map<_, _>>() },
            },
            "context": optional("client_ip", client_ip.map(|ip| ip.to_string())),
        });
        Ok(Question { authorizer: &self.authorizer, subject, json: json.to_string() })
    }
}

fn not_text() -> Refusal {
    Refusal::new(ErrorKind::InvalidPath, "The path does not decode to UTF-8.")
}
