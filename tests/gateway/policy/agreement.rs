//! `explain` against the running gateway, over generated route files and requests.

#[path = "../../../src/policy/samples.rs"]
mod samples;

use std::collections::{BTreeMap, BTreeSet};

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner, contextualize_config};

use super::*;

const FILES: u32 = 30;
const REQUESTS_A_FILE: usize = 50;

struct Platform {
    gateway: Gateway,
    issuer: Issuer,
    backend: Backend,
}

impl Platform {
    /// The request as bytes, with a real token or key in place of its claims.
    async fn on_the_wire(&self, request: &Value) -> String {
        let (claims, mut headers) = (&request["claims"], request["headers"].clone());
        if headers.get("x-api-key").is_some() {
            let key =
                json!({ "tenant_id": claims["tenant"], "tier": "enterprise", "permissions": claims["permissions"] });
            headers["x-api-key"] = self.gateway.admin("POST", "/admin/keys").json(key).await.data()["key"].take();
        } else if !claims.is_null() {
            headers["authorization"] = format!("Bearer {}", self.issuer.token(claims.clone())).into();
        }
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let fields: String =
            headers.as_object().unwrap().iter().map(|(name, value)| format!("{name}: {}\r\n", text(value))).collect();
        let [method, path, body] = ["method", "path", "body"].map(|name| text(&request[name]));
        format!("{method} {path} HTTP/1.1\r\nhost: a.test\r\ncontent-length: {}\r\n{fields}\r\n{body}", body.len())
    }

    /// What happened to the request, in the terms of `explain`.
    async fn send(&self, wire: &str) -> Value {
        let (count, mut connection) = (self.backend.count(), Wire::connect(self.gateway.address).await);
        connection.send(wire).await;
        let head = connection.read_head().await.expect("a reply");
        let forwarded = (self.backend.count() > count).then(|| {
            const OF_THE_CONNECTION: [&str; 5] = ["host", "via", "content-length", "x-trace-id", "x-forwarded-"];
            let seen = self.backend.last();
            let names = seen.headers.keys().map(|name| name.as_str());
            let headers: BTreeMap<_, _> = names
                .filter(|name| !OF_THE_CONNECTION.iter().any(|start| name.starts_with(start)))
                .map(|name| (name, if name == "authorization" { "(hidden)" } else { seen.header(name).unwrap() }))
                .collect();
            json!({ "path": seen.target, "headers": headers })
        });
        let trace_id = head.lines().find_map(|line| line.strip_prefix("x-trace-id: ")).unwrap();
        json!({ "status": head[9..12].parse::<u16>().unwrap(), "forwarded": forwarded, "trace_id": trace_id })
    }
}

/// Gives each caller the permissions that the token in the request lists, as a dry run does.
fn permission_service() -> Backend {
    use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
    Backend::new(|seen| {
        let payload = seen.header("authorization").unwrap().split('.').nth(1).unwrap();
        let claims: Value = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).unwrap()).unwrap();
        Answer::json(200, json!({ "data": claims["permissions"] }))
    })
}

/// The gateway remembers a user's permissions, so within one file each user keeps the first that they had.
fn with_steady_permissions(mut requests: Vec<Value>) -> Vec<Value> {
    let mut held = BTreeMap::new();
    for claims in requests.iter_mut().map(|request| &mut request["claims"]).filter(|claims| !claims.is_null()) {
        claims["permissions"] = held.entry(claims["sub"].to_string()).or_insert(claims["permissions"].clone()).clone();
    }
    requests
}

#[tokio::test]
async fn a_dry_run_and_a_real_request_end_alike() {
    let config = contextualize_config(Config { cases: FILES, rng_seed: RngSeed::Fixed(7), ..Config::default() });
    let (files, mut runner) = (config.cases, TestRunner::new(config));
    let sample = (samples::route_file(), proptest::collection::vec(samples::request(), REQUESTS_A_FILE));
    let mut outcomes = BTreeSet::new();
    for _ in 0..files {
        let (mut file, requests) = sample.new_tree(&mut runner).unwrap().current();
        let (backend, issuer, permissions) = (Backend::echo(), Issuer::start(), permission_service());
        file["backends"] = json!({ "one": backend.url(), "two": format!("{}/two", backend.url()) });
        let setup = Gateway::with_routes(&file).admin().issuer(&issuer).env("USER_PERMISSIONS_URL", permissions.url());
        let platform = Platform { gateway: setup.start().await, issuer, backend };
        let gateway = &platform.gateway;

        let mut cases = Vec::new();
        for mut request in with_steady_permissions(requests) {
            let wire = platform.on_the_wire(&request).await;
            if let Some(key) = wire.lines().find_map(|line| line.strip_prefix("x-api-key: ")) {
                request["headers"]["x-api-key"] = key.into();
            }
            let real = platform.send(&wire).await;
            let dry = gateway.admin("POST", "/admin/explain").json(request.clone()).await.data();
            let context = format!("{request}\nunder {file:#}\nexplained as {dry:#}");
            assert_eq!((&real["status"], &real["forwarded"]), (&dry["status"], &dry["forwarded"]), "{context}");
            request["name"] = real["trace_id"].clone();
            cases.push(request);
        }

        // The access log has the rest of what happened, which the command line must expect too.
        let line_of = |log: &[Value], case: &Value| log.iter().find(|line| line["trace_id"] == case["name"]).cloned();
        let log = eventually_some("the access log", async || {
            let log = gateway.access_log();
            cases.iter().map(|case| line_of(&log, case)).collect::<Option<Vec<_>>>()
        });
        for (line, case) in log.await.into_iter().zip(&mut cases) {
            let [status, error_type, route, backend] =
                ["status_code", "error_type", "route", "backend"].map(|name| &line[name]);
            case["expect"] = json!({ "status": status, "error_type": error_type, "route": route, "backend": backend });
            outcomes.insert(error_type.as_str().unwrap_or("forwarded").to_owned());
        }
        Folder::new()
            .with("r.json", &file)
            .with("c.json", json!(cases))
            .run(&["test", "r.json", "c.json"])
            .await
            .expect(0);
    }
    let common = [
        "auth.missing_api_key",
        "auth.missing_token",
        "forwarded",
        "gateway.route_not_found",
        "rbac.condition_failed",
        "rbac.permission_denied",
        "request.invalid_path",
    ];
    assert!(common.iter().all(|outcome| outcomes.contains(*outcome)), "the samples reach only {outcomes:?}");
}
