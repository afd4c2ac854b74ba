//! Access decisions, taken through the real stages.

mod alternatives;
mod bodies;
mod claim_mapping;
mod credentials;
mod headers;
mod issuers;
mod method_override;
mod multipart;
mod parameters;
mod paths;
mod places;
mod properties;
mod values;

use http::{HeaderMap, Method};
use serde_json::{Value, json};

use super::{Explanation, Request, explain, explain_in_chunks};
use crate::access::{RuleSet, Verdict};
use crate::config::route_file::fixtures::load;
use crate::config::settings::DecisionSettings;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

/// A route file, and a POST from the user `me` of the tenant `acme`.
#[derive(Clone)]
struct Trial {
    file: Value,
    method: Method,
    claims: Option<Value>,
    headers: HeaderMap,
    body: Option<Vec<u8>>,
    client_ip: Option<std::net::IpAddr>,
}

fn given(pattern: &str, conditions: Value) -> Trial {
    under(json!({ pattern: { "x-condition": conditions } }))
}

/// Rules that name no backend go to `app`.
fn under(mut file: Value) -> Trial {
    file["defaults"]["backend"] = "app".into();
    let claims = Some(json!({ "sub": "me", "tenant": "acme", "login_method": "otp" }));
    Trial { file, method: Method::POST, claims, headers: HeaderMap::new(), body: None, client_ip: None }
}

impl Trial {
    /// The user is `me` unless the claims name another.
    fn claims(&self, mut claims: Value) -> Self {
        claims.as_object_mut().unwrap().entry("sub").or_insert("me".into());
        Self { claims: Some(claims), ..self.clone() }
    }

    fn permitted(&self, permissions: &[&str]) -> Self {
        let mut claims = self.claims.clone().unwrap();
        claims["permissions"] = permissions.into();
        self.claims(claims)
    }

    /// Makes every rule public.
    fn anonymous(&self) -> Self {
        let mut trial = Self { claims: None, ..self.clone() };
        trial.file["defaults"]["public"] = true.into();
        trial
    }

    fn method(&self, method: &str) -> Self {
        Self { method: method.parse().unwrap(), ..self.clone() }
    }

    fn from(&self, client_ip: &str) -> Self {
        Self { client_ip: Some(client_ip.parse().unwrap()), ..self.clone() }
    }

    fn header(&self, name: &'static str, value: &str) -> Self {
        let mut trial = self.clone();
        trial.headers.append(name, value.as_bytes().try_into().unwrap());
        trial
    }

    fn body(&self, content_type: &str, body: impl AsRef<[u8]>) -> Self {
        Self { body: Some(body.as_ref().into()), ..self.header("content-type", content_type) }
    }

    fn json(&self, body: impl ToString) -> Self {
        self.body(JSON, body.to_string())
    }

    fn prepare(&self, target: &str) -> (RuleSet, Request) {
        let Self { method, headers, client_ip, .. } = self.clone();
        let (claims, body) = (self.claims.as_ref().map(Value::to_string), self.body.clone().map(Into::into));
        let request = Request {
            method,
            target: target.parse().unwrap(),
            headers,
            claims,
            body,
            client_ip,
            client_cert: None,
            authorize: None,
        };
        (RuleSet::new(load(&self.file)), request)
    }

    /// Also checks that it makes no difference how the body is cut, and that the backend gets it unchanged or not whole.
    #[track_caller]
    fn explain(&self, target: &str) -> Explanation {
        let (rules, request) = self.prepare(target);
        let whole = explain(&rules, &DecisionSettings::DEFAULT, &request);
        assert_eq!(whole.steps.iter().any(|step| step.result == Verdict::Fail), whole.status >= 400, "{whole:?}");
        let Some(body) = self.body.as_ref().filter(|body| !body.is_empty()) else { return whole };
        for size in if body.len() < 10_000 { &[1, 7, 64][..] } else { &[4093] } {
            let cut = explain_in_chunks(&rules, &request, *size);
            assert_eq!(cut.status, whole.status, "in chunks of {size}: {target} {self}");
            let received = cut.body_received.concat();
            assert!(body.starts_with(&received) && (received.len() == body.len()) == (cut.status == 200), "{self}");
        }
        whole
    }

    #[track_caller]
    fn status(&self, target: &str) -> u16 {
        self.explain(target).status
    }

    #[track_caller]
    fn gets(&self, target: &str, status: u16) {
        assert_eq!(self.status(target), status, "{target} {self}");
    }

    #[track_caller]
    fn passes(&self, target: &str) {
        self.gets(target, 200);
    }

    #[track_caller]
    fn fails(&self, target: &str) {
        self.gets(target, 403);
    }
}

impl std::fmt::Display for Trial {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let body = String::from_utf8_lossy(self.body.as_deref().unwrap_or_default());
        write!(f, "{:?} {:.400} against {}", self.headers, body.escape_debug().to_string(), self.file)
    }
}
