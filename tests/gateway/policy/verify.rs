//! `api-gateway verify`, and `ROUTE_INVARIANTS_PATH`.

use super::*;

const SITE: &str = r#"{ "backends": { "app": "http://127.0.0.1:9001", "ledger": "http://127.0.0.1:9002" },
    "defaults": { "backend": "app" },
    "/auth/**": { "public": true },
    "/admin/**": { "x-required-permission": "admin" },
    "/ledger/**": { "backend": "ledger", "method": "GET" } }"#;

/// The manual's first example.
fn invariants() -> String {
    blocks("docs/invariants.md").remove(0).2
}

async fn verify(routes: &str, invariants: &str, flags: &[&str]) -> Ran {
    let folder = Folder::new().with("r.json", routes).with("i.json", invariants);
    folder.run(&[&["verify", "r.json", "i.json"], flags].concat()).await
}

#[tokio::test]
async fn the_examples_invariants_hold_and_each_chooses_requests() {
    let ran = in_repo(&["verify", EXAMPLE, "config/route_invariants.json"]).await;
    assert!(
        ran.expect(0).stdout.ends_with("Proved: 7. Broken: 0. Not proved: 0.\n") && ran.stderr.is_empty(),
        "{ran:?}"
    );
}

#[tokio::test]
async fn each_example_is_a_case_that_passes_under_the_file() {
    let proved = verify(SITE, &invariants(), &["--json"]).await;
    assert_eq!(proved.expect(0).json()[2], json!({ "name": "the ledger is read-only", "holds": true }));
    assert_eq!(proved.stderr, "");

    let routes =
        SITE.replace(r#""method": "GET" }"#, r#""method": ["GET", "PUT"] }, "/admin/health": { "public": true }"#);
    let found = verify(&routes, &invariants(), &["--json"]).await.expect(1).json();
    let cases: Vec<_> = found.as_array().unwrap().iter().map(|finding| &finding["example"]).collect();
    assert_eq!(
        json!([cases[0]["path"], cases[1]["path"], cases[2]["method"]]),
        json!(["/admin/health", "/admin/health", "PUT"])
    );
    let folder = Folder::new().with("r.json", routes).with("c.json", json!(cases));
    assert_eq!(folder.run(&["test", "r.json", "c.json", "--json"]).await.expect(0).json()["passed"], 3);
}

#[tokio::test]
async fn an_example_gets_through_a_real_gateway() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let routes = json!({
        "backends": { "app": backend.url() }, "defaults": { "backend": "app" },
        "/admin/**": { "x-required-permission": "admin" }, "/v1/{*rest}": { "rewrite": "/{*rest}" },
    });
    let invariant = json!([{ "name": "n", "backend": "app", "paths": "/admin/users", "requires": { "x-required-permission": "admin" } }]);
    let example =
        &verify(&routes.to_string(), &invariant.to_string(), &["--json"]).await.expect(1).json()[0]["example"];
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let reply = gateway.get(example["path"].as_str().unwrap()).bearer(&issuer.token(example["claims"].clone())).await;
    assert_eq!(reply.expect(200).data()["target"], "/admin/users");
    assert_eq!(gateway.admin("POST", "/admin/explain").json(example.clone()).await.data()["status"], 200);
}

#[tokio::test]
async fn a_typo_in_a_path_gets_a_warning_and_one_in_a_field_an_error() {
    let typo = verify(SITE, &invariants().replace("/admin/**", "/amdin/**"), &["--json"]).await;
    assert!(typo.expect(0).stderr.starts_with("i.json:2: warning: admin pages need admin: it selects no request"));
    assert!(typo.json()[0]["warning"].is_string());

    let one = |fields: &str| format!("[{{\"name\": \"n\",\n{fields}}}]");
    for (invariants, message) in [
        ("[]".into(), "i.json:1:1: error: the list has no invariant"),
        ("{}".into(), "i.json:1:1: error: expected a list of invariants"),
        (one(""), "`requires` is missing"),
        (one(r#""requires": "close""#), "i.json:2:13: error: expected `\"closed\"`"),
        (one(r#""requires": null"#), "expected `requires` as an object"),
        (one(r#""requires": {"x-required-permision": "a"}"#), "did you mean `x-required-permission`?"),
        (one(r#""requires": {"rate_limit": {}}"#), "unknown field `rate_limit` in `requires`"),
        (one(r#""requires": {"public": true, "x-required-permission": "a"}"#), "a `public` rule cannot have"),
        (one(r#""requires": {"issuers": "staff"}"#), "unknown issuer `staff`"),
        (one(r#""requires": {"authorize": "pdp"}"#), "unknown authorizer `pdp`"),
        (one(r#""path": "/a", "requires": {}"#), "did you mean `paths`?"),
        (one(r#""paths": [], "requires": {}"#), "expected at least one pattern"),
        (one(r#""paths": "/a/**/b", "requires": {}"#), "can only be the last segment"),
        (one(r#""paths": "/a/<id>", "requires": {}"#), "write the parameter as `{id}`"),
        (one(r#""method": "DELTE", "requires": {}"#), "did you mean `DELETE`?"),
        (one(r#""backend": "leger", "requires": {}"#), "has no backend `leger`; did you mean `ledger`?"),
        (one(r#""requires": {}}, {"name": "n", "requires": {}"#), "the invariant on line 1 has this name too"),
    ] {
        let ran = verify(SITE, &invariants, &[]).await;
        assert!(ran.expect(2).stderr.contains(message) && ran.stdout.is_empty(), "{ran:?}");
    }
}

#[tokio::test]
async fn invariants_may_be_yaml() {
    let folder = Folder::new().with("r.json", SITE).with("i.yaml", "- name: all is closed\n  requires: closed\n");
    expect_in_order(
        &folder.run(&["verify", "r.json", "i.yaml"]).await.expect(1).stdout,
        &["BROKEN all is closed", "example: GET /auth"],
    );
}

fn open(backend: &Backend, paths: &[&str]) -> Value {
    let mut file = Value::from_iter(paths.iter().map(|path| (*path, json!({ "backend": "app", "public": true }))));
    file["backends"] = json!({ "app": backend.url() });
    file
}

fn only_open(except: &[&str]) -> String {
    json!([{ "name": "little is open", "except": except, "requires": {} }]).to_string()
}

async fn route_error(gateway: &Gateway) -> Option<String> {
    gateway.admin("GET", "/admin/status").await.data()["route_config"]["error"].as_str().map(String::from)
}

async fn until_error_has(gateway: &Gateway, text: &str) {
    eventually(text, async || route_error(gateway).await.is_some_and(|error| error.contains(text))).await;
}

fn guarded(routes: Value, except: &[&str]) -> Setup {
    let setup = Gateway::with_routes(routes).file("invariants.json", only_open(except)).admin();
    setup.env("ROUTE_INVARIANTS_PATH", "invariants.json").env("ROUTE_CONFIG_POLL", 0.05)
}

#[tokio::test]
async fn a_reload_that_breaks_an_invariant_is_refused_until_the_invariant_allows_it() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let gateway = guarded(open(&backend, &["/a"]), &["/a"]).redis(&redis).start().await;
    gateway.write_routes(open(&backend, &["/a", "/b"]));
    until_error_has(
        &gateway,
        "invariants.json:1: little is open: GET /b gets in, and the rule does not ask for authentication",
    )
    .await;
    gateway.wait_for_line("config_reload_failed").await;
    assert_eq!(gateway.metric("gateway_config_last_reload_successful", &[]).await, 0.0);
    gateway.get("/a").await.expect(200);
    gateway.get("/b").await.expect(404);

    gateway.write_file("invariants.json", only_open(&["/a", "/b"]));
    eventually("the reload", async || gateway.get("/b").await.status == 200 && route_error(&gateway).await.is_none())
        .await;
    assert_eq!(gateway.metric("gateway_config_reloads_total", &[("result", "error")]).await, 1.0);
}

#[tokio::test]
async fn invariants_that_fail_or_cannot_be_read_stop_reloads_but_no_request() {
    let backend = Backend::echo();
    let gateway = guarded(open(&backend, &["/a"]), &["/a", "/b"]).start().await;
    gateway.write_file("invariants.json", only_open(&[]));
    until_error_has(&gateway, "GET /a gets in").await;
    gateway.write_file("invariants.json", "[");
    until_error_has(&gateway, "invalid JSON").await;
    std::fs::remove_file(gateway.path("invariants.json")).unwrap();
    gateway.write_routes(open(&backend, &["/a", "/b"]));
    until_error_has(&gateway, "cannot read invariants.json").await;
    gateway.get("/a").await.expect(200);
    gateway.get("/b").await.expect(404);

    gateway.write_file("invariants.json", only_open(&["/a", "/b"]));
    eventually("the reload", async || gateway.get("/b").await.status == 200).await;
}

#[tokio::test]
async fn a_gateway_does_not_start_on_a_file_that_fails_or_without_its_invariants() {
    let backend = Backend::echo();
    let ran = guarded(open(&backend, &["/a"]), &[]).run_to_exit().await;
    expect_in_order(&ran.expect(2).stderr, &["ROUTE_INVARIANTS_PATH", "little is open"]);
    // The source is down, which alone is no reason to stop.
    let missing = guarded(json!({}), &[]).env("ROUTE_INVARIANTS_PATH", "none.json");
    let ran = missing.env("ROUTE_CONFIG_PATH", format!("http://127.0.0.1:{}/r.json", free_port())).run_to_exit().await;
    assert!(ran.expect(2).stderr.contains("error: ROUTE_INVARIANTS_PATH: cannot read none.json"), "{ran:?}");
}
