//! `explain` against the running gateway, over generated route files and requests.

#[path = "../../../src/policy/samples.rs"]
mod samples;

use std::collections::{BTreeMap, BTreeSet};

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner, contextualize_config};

use super::*;

const FILES: u32 = 30;
const REQUESTS_A_FILE: usize = 50;

/// The files take turns with these, which `serve` and `test` both read.
const SETTINGS: [&[(&str, &str)]; 5] =
    [&[], &[("TRUSTED_PROXIES", "127.0.0.2/31")], &[("RBAC_ENABLED", "false")], &[("TRUSTED_PROXY_HOPS", "1")], &[]];

struct Platform {
    gateway: Gateway,
    issuer: Issuer,
    backend: Backend,
    authorizer: Backend,
    _permissions: Backend,
}

impl Platform {
    async fn start(file: &mut Value, settings: &[(&str, &str)]) -> Self {
        let (backend, issuer, permissions) = (Backend::echo(), Issuer::start(), permission_service());
        file["backends"] = json!({ "one": backend.url(), "two": format!("{}/two", backend.url()) });
        let authorizer = Backend::echo();
        file["authorizers"]["pdp"]["url"] = authorizer.url().into();
        let keys = json!({ "keys": [issuer.key().jwk()] }).to_string();
        let setup = Gateway::with_routes(file)
            .file("partners.json", keys)
            .admin()
            .issuer(&issuer)
            .env("USER_PERMISSIONS_URL", permissions.url());
        let gateway = settings.iter().fold(setup, |setup, (name, value)| setup.env(name, value)).start().await;
        Self { gateway, issuer, backend, authorizer, _permissions: permissions }
    }

    /// Sends the request and has it explained, and returns its trace id if it got one.
    async fn expect_agreement(&self, request: &mut Value, file: &Value) -> Option<String> {
        let wire = self.on_the_wire(request).await;
        self.authorizer.answer(Answer::json(200, json!({ "decision": request["authorize"] == "allow" })));
        let (real, trace_id) = self.send(&wire, request["client_ip"].as_str().unwrap_or("127.0.0.1")).await;
        let dry = self.gateway.admin("POST", "/admin/explain").json(request.clone()).await.data();
        let context = format!("{request}\nunder {file:#}\nexplained as {dry:#}");
        assert_eq!(real, json!([dry["status"], dry["forwarded"]]), "{context}");
        trace_id
    }

    /// The request as bytes, with a real token in place of its claims. A real key goes into the request too.
    async fn on_the_wire(&self, request: &mut Value) -> String {
        let claims = request["claims"].clone();
        let has_key = request["headers"].get("x-api-key").is_some();
        if has_key {
            let key =
                json!({ "tenant_id": claims["tenant"], "tier": "enterprise", "permissions": claims["permissions"] });
            let mut made = self.gateway.admin("POST", "/admin/keys").json(key).await.data();
            request["headers"]["x-api-key"] = made["key"].take();
        }
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let [method, path, mut body] = ["method", "path", "body"].map(|name| text(&request[name]));
        let mut headers = request["headers"].as_object().unwrap().clone();
        if !has_key && !claims.is_null() {
            let written = headers.get("authorization").map_or("Bearer token".into(), text);
            headers.insert("authorization".into(), written.replace("token", &self.issuer.token(claims)).into());
        }
        headers.entry("host").or_insert("a.test".into());
        if headers.contains_key("transfer-encoding") {
            body = format!("{:x}\r\n{body}\r\n0\r\n\r\n", body.len());
        } else {
            headers.entry("content-length").or_insert(body.len().to_string().into());
        }
        let mut fields = String::new();
        for (name, values) in &headers {
            for value in values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice) {
                fields += &format!("{name}: {}\r\n", text(value));
            }
        }
        format!("{method} {path} HTTP/1.1\r\n{fields}\r\n{body}")
    }

    /// The status and what was forwarded, in the terms of `explain`, and the trace id.
    async fn send(&self, wire: &str, client: &str) -> (Value, Option<String>) {
        let count = self.backend.count();
        let mut connection = Wire::connect_from(client.parse().unwrap(), self.gateway.address).await;
        connection.send(wire).await;
        let head = connection.read_head().await.expect("a reply");
        let status: u16 = head[9..12].parse().unwrap();
        // A request that is aborted as it streams may have reached the backend in part.
        let forwarded = (status == 200 && self.backend.count() > count).then(|| {
            const OF_THE_CONNECTION: [&str; 6] =
                ["host", "via", "content-length", "transfer-encoding", "x-trace-id", "x-forwarded-"];
            let seen = self.backend.last();
            let names = seen.headers.keys().map(|name| name.as_str());
            let headers: BTreeMap<_, _> = names
                .filter(|name| !OF_THE_CONNECTION.iter().any(|start| name.starts_with(start)))
                .map(|name| (name, if name == "authorization" { "(hidden)" } else { seen.header(name).unwrap() }))
                .collect();
            json!({ "path": seen.target, "headers": headers })
        });
        let trace_id = head.lines().find_map(|line| line.strip_prefix("x-trace-id: "));
        (json!([status, forwarded]), trace_id.map(String::from))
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
    for settings in SETTINGS.into_iter().cycle().take(files as usize) {
        let (mut file, requests) = sample.new_tree(&mut runner).unwrap().current();
        let platform = Platform::start(&mut file, settings).await;
        let gateway = &platform.gateway;

        let mut cases = Vec::new();
        for mut request in with_steady_permissions(requests) {
            request["name"] = platform.expect_agreement(&mut request, &file).await.unwrap().into();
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
        let folder = Folder::new().with("r.json", &file).with("c.json", json!(cases));
        run(folder.command(&["test", "r.json", "c.json"]).envs(settings.iter().copied())).await.expect(0);
    }
    let common = [
        "access.address_denied",
        "auth.missing_api_key",
        "auth.missing_token",
        "forwarded",
        "gateway.route_not_found",
        "rbac.condition_failed",
        "rbac.permission_denied",
        "request.invalid_path",
        "request.invalid_payload",
        "request.malformed",
    ];
    assert!(common.iter().all(|outcome| outcomes.contains(*outcome)), "the samples reach only {outcomes:?}");
}

#[tokio::test]
async fn they_end_alike_for_odd_heads_too() {
    let mut file = json!({ "/**": { "backend": "one", "auth": ["jwt", "api_key"] } });
    let platform = Platform::start(&mut file, &[]).await;
    let many = |count| Value::from_iter((0..count).map(|n| (format!("x-{n}"), "1")));
    for (method, path, headers, status) in [
        ("POST", "/a", json!({ "host": ["a.test", "b.test"] }), 400),
        ("POST", "/a", json!({ "host": "a.test/b" }), 400),
        ("POST", "/a", json!({ "host": "u@a.test" }), 400),
        ("POST", "http://b.test/a", json!({ "host": "a.test" }), 200),
        ("POST", "/a", json!({ "transfer-encoding": "chunked" }), 200),
        ("POST", "/a", json!({ "transfer-encoding": "gzip, chunked" }), 400),
        ("POST", "/a", json!({ "transfer-encoding": ["chunked", "chunked"] }), 400),
        ("POST", "/a", json!({ "transfer-encoding": "rot13" }), 400),
        ("POST", "/a", json!({ "content-length": "+2" }), 400),
        ("POST", "/a", json!({ "content-length": ["2", "3"] }), 400),
        ("POST", "/a", json!({ "content-length": ["2", "2"] }), 200),
        ("POST", "/a", many(90), 200),
        ("POST", "/a", many(101), 431),
        ("POST", "/a", json!({ "connection": "authorization" }), 401),
        ("POST", "/a", json!({ "authorization": "bearer\ttoken" }), 200),
        ("POST", "/a", json!({ "authorization": "Bearer=token" }), 401),
        ("POST", "/a", json!({ "authorization": "Bearer", "x-api-key": "k" }), 401),
        ("POST", "/a", json!({ "x-tenant-id": ["a", "b"], "upgrade": "h2c", "te": "gzip" }), 200),
        ("OPTIONS", "/a", json!({ "max-forwards": "0" }), 204),
        ("OPTIONS", "/a", json!({ "max-forwards": "2" }), 200),
        ("POST", &format!("/{}", "a".repeat(20_000)), json!({}), 414),
    ] {
        let headers = merged(json!({ "content-type": "application/json" }), headers);
        let claims = json!({ "sub": "u", "tenant": "a", "permissions": [] });
        let mut request = json!({ "method": method, "path": path, "headers": headers, "claims": claims, "body": "{}" });
        platform.expect_agreement(&mut request, &file).await;
        let case = merged(request, json!({ "name": "odd", "expect": { "status": status } }));
        let folder = Folder::new().with("r.json", &file).with("c.json", json!([case]));
        folder.run(&["test", "r.json", "c.json"]).await.expect(0);
    }
}
