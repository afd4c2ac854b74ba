mod bodies;
mod places;
mod properties;
mod values;

use http::{HeaderMap, Method, Uri};
use serde_json::{Value, json};

use super::{Facts, check, findings};
use crate::access::Identity;
use crate::config::route_file::fixtures::load;
use crate::routing::Table;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

/// A rule with conditions, and a request from the user `me` of the tenant `acme`.
#[derive(Clone)]
struct Trial {
    pattern: String,
    conditions: Value,
    claims: Option<Value>,
    headers: HeaderMap,
    body: Option<Vec<u8>>,
}

fn given(pattern: &str, conditions: Value) -> Trial {
    let claims = Some(json!({ "sub": "me", "tenant": "acme", "login_method": "otp" }));
    Trial { pattern: pattern.into(), conditions, claims, headers: HeaderMap::new(), body: None }
}

impl Trial {
    fn claims(&self, claims: Value) -> Self {
        Self { claims: Some(claims), ..self.clone() }
    }

    fn anonymous(&self) -> Self {
        Self { claims: None, ..self.clone() }
    }

    fn header(&self, name: &'static str, value: &str) -> Self {
        let mut trial = self.clone();
        trial.headers.append(name, value.parse().unwrap());
        trial
    }

    fn body(&self, content_type: &str, body: impl AsRef<[u8]>) -> Self {
        Self { body: Some(body.as_ref().into()), ..self.header("content-type", content_type) }
    }

    fn json(&self, body: impl ToString) -> Self {
        self.body(JSON, body.to_string())
    }

    fn status(&self, target: &str) -> u16 {
        let file = load(json!({ &self.pattern: { "backend": "app", "x-condition": self.conditions } }));
        let uri: Uri = target.parse().unwrap();
        let matched = Table::new(&file).find(&Method::POST, uri.path()).unwrap();
        let identity = self.claims.as_ref().map(|claims| Identity::from_claims(claims.to_string().as_bytes()).unwrap());
        let (identity, headers, body) = (identity.as_ref(), &self.headers, self.body.as_deref());
        let facts = Facts { identity, matched: &matched, query: uri.query(), headers, body };
        let status = check(&file.rules[0], &facts).map_or_else(|refusal| refusal.kind.status().as_u16(), |()| 200);
        assert_eq!(findings(&file.rules[0], &facts).iter().any(|finding| !finding.holds), status == 403);
        status
    }

    #[track_caller]
    fn passes(&self, target: &str) {
        assert_eq!(self.status(target), 200, "{target} {self}");
    }

    #[track_caller]
    fn fails(&self, target: &str) {
        assert_eq!(self.status(target), 403, "{target} {self}");
    }
}

impl std::fmt::Display for Trial {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let body = String::from_utf8_lossy(self.body.as_deref().unwrap_or_default());
        write!(f, "{:?} {body:.200} against {} {}", self.headers, self.pattern, self.conditions)
    }
}
