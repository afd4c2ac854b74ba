use super::*;

async fn warnings(mut file: Value) -> Vec<String> {
    file["backends"]["app"] = "http://app.test".into();
    file["defaults"]["backend"] = "app".into();
    let report = Folder::new().with("r.json", file).run(&["check", "r.json", "--json"]).await.expect(0).json();
    report["warnings"].as_array().unwrap().iter().map(|warning| warning["message"].as_str().unwrap().into()).collect()
}

#[tokio::test]
async fn the_example_has_no_warning_and_its_rules_print_in_matching_order() {
    let ran = in_repo(&["check", "--deny-warnings", EXAMPLE]).await;
    assert_eq!(ran.expect(0).stderr, "");
    expect_in_order(
        &ran.stdout,
        &["/auth/login", "public", "/users/{id}", "user.update", "/users/**", "orders-v2", "valid"],
    );
}

#[tokio::test]
async fn the_example_is_what_serve_loads_by_default() {
    let issuer = Issuer::start();
    let example = std::fs::read(repo_path(EXAMPLE)).unwrap();
    let gateway =
        Gateway::with_routes("").env("ROUTE_CONFIG_PATH", "").file(EXAMPLE, example).issuer(&issuer).start().await;
    gateway.get("/users/u1").await.expect_error(401, "auth.missing_token");
}

#[tokio::test]
async fn errors_go_to_standard_error_with_their_places() {
    let file = "{\"backends\": {\"app\": \"http://app.test\"},\n\"/a\": {\"backend\": \"ap\",\n  \"pubic\": true}}";
    let folder = Folder::new().with("r.json", file);
    let ran = folder.run(&["check", "r.json"]).await;
    assert_eq!(ran.expect(1).stdout, "");
    expect_in_order(
        &ran.stderr,
        &["r.json:2:19: error: unknown backend", "`app`?", "r.json:3:3: error: ", "`public`?"],
    );

    let report = folder.run(&["check", "r.json", "--json"]).await.expect(1).json();
    assert_eq!((&report["valid"], &report["errors"][1]["line"]), (&json!(false), &json!(3)));
}

#[tokio::test]
async fn a_file_that_cannot_be_read_is_an_error_in_either_form() {
    let ran = Folder::new().run(&["check", "gone.json"]).await;
    assert!(ran.expect(1).stderr.starts_with("gone.json: error: cannot read"), "{ran:?}");
    assert_eq!(Folder::new().run(&["check", "gone.json", "--json"]).await.expect(1).json()["valid"], false);
}

#[tokio::test]
async fn a_file_of_patterns_alone_takes_its_backends_from_the_environment() {
    let folder = Folder::new().with("r.json", json!({ "/a": { "method": "GET", "backend": "user-service.master" } }));
    let ran = folder.run(&["check", "r.json"]).await;
    expect_in_order(&ran.expect(1).stderr, &["BACKEND_USER_SERVICE_MASTER_URL", "--assume-backends"]);
    folder.run(&["check", "r.json", "--assume-backends"]).await.expect(0);
    run(folder.command(&["check", "r.json"]).env("BACKEND_USER_SERVICE_MASTER_URL", "http://users.test"))
        .await
        .expect(0);
}

#[tokio::test]
async fn a_warning_has_its_line_and_fails_only_on_request() {
    let folder =
        Folder::new().with("r.json", "{\"backends\": {\"app\": \"http://app.test\"},\n\"/a\": {\"backend\": \"app\"}}");
    let ran = folder.run(&["check", "r.json"]).await;
    assert!(
        ran.expect(0).stderr.starts_with("r.json:2: warning: ALL /a: a write method with no permission"),
        "{ran:?}"
    );
    folder.run(&["check", "r.json", "--deny-warnings"]).await.expect(1);
}

#[tokio::test]
async fn each_likely_mistake_has_its_warning() {
    let get = json!({ "method": "GET" });
    let needing = |condition| json!({ "method": "GET", "x-condition": condition });
    let routed = |priority: u32, wanted| json!({ "id": format!("r{priority}"), "priority": priority, "backend": "app", "match": wanted });
    let routing = |rules| json!({ "/a/**": get, "routing": { "rules": rules } });
    let version = |glob| json!({ "headers": { "x-version": glob } });
    for (file, expected) in [
        (json!({ "/a": { "method": ["GET", "DELETE"] } }), "a write method with no permission"),
        (json!({ "/a": { "method": "POST", "public": true } }), "a public write with no rate limit"),
        (json!({ "/a": get, "backends": { "old": "http://old.test" } }), "backend `old` is unused"),
        (json!({ "/accounts/{id}": needing(json!({ "user_id": "{{X-User-ID}}" })) }), "cannot bind `user_id`"),
        (json!({ "/orgs/{tenant}": needing(json!({ "tenant_id": "{{X-Tenant-ID}}" })) }), "cannot bind `tenant_id`"),
        (json!({ "/a/{id}": needing(json!({ "path.key": 1 })) }), "no such parameter"),
        (json!({ "/a": needing(json!({ "login_method": "otp" })), "defaults": { "public": true } }), "needs a token"),
        (json!({ "/cafe\u{301}": get }), "an accent here"),
        (json!({ "/healthz": get }), "hidden by the gateway's own /healthz"),
        (json!({ "/admin/tenants/{id}": get }), "hidden by the gateway's own /admin/tenants/{id}"),
        (json!({ "/a/**": { "method": "GET", "strip_prefix": "/b" } }), "nothing is stripped"),
        (routing(json!([routed(2, version("v2.1")), routed(1, version("v2*"))])), "`r2` can never match: `r1` has"),
        (routing(json!([routed(1, json!({ "base_path": "b" }))])), "no path rule admits"),
        (routing(json!([routed(1, json!({ "host": "https://a.test" }))])), "no scheme"),
        (json!({ "/a": get, "routing": { "mode": "routes_only", "rules": [routed(1, json!({}))] } }), "`routes_only`"),
    ] {
        let found = warnings(file).await;
        assert!(found.len() == 1 && found[0].contains(expected), "expected {expected:?}, found {found:?}");
    }
}

#[tokio::test]
async fn their_near_misses_have_none() {
    let file = json!({
        "backends": { "spare": "http://spare.test", "half": "http://half.test" },
        "/admin/**": { "method": ["GET", "HEAD", "OPTIONS"], "fallback_backend": "spare" },
        "/login": { "method": "POST", "public": true, "rate_limit": { "rate_per_min": 5 } },
        "/users/{id}": { "x-required-permission": "p", "x-condition": { "user_id": "{{X-User-ID}}", "tenant_id": "t" } },
        "routing": { "rules": [
            { "id": "a", "priority": 1, "backend": { "split": { "half": 1 } }, "match": { "headers": { "v": "2.1" } } },
            { "id": "b", "priority": 2, "backend": "app", "match": { "headers": { "v": "2*" } } },
        ] },
    });
    assert_eq!(warnings(file).await, [""; 0]);
}

fn with_a_way_in() -> Value {
    json!({
        "backends": { "app": "http://127.0.0.1:9" },
        "defaults": { "backend": "app", "method": "GET" },
        "/admin/**": { "x-required-permission": "admin" },
        "/public/**": { "public": true, "strip_prefix": "/public" },
    })
}

#[tokio::test]
async fn a_way_in_comes_with_an_example_and_its_kind_can_be_allowed() {
    let folder = Folder::new().with("r.json", with_a_way_in());
    let ran = folder.run(&["check", "r.json", "--deny-warnings"]).await;
    let parts = ["warning: GET /public/**", "reaches /admin on `app`", "[way-in]\n  example: GET /public/admin\n"];
    expect_in_order(&ran.expect(1).stderr, &parts);
    let warning = folder.run(&["check", "r.json", "--json"]).await.expect(0).json()["warnings"][0].take();
    assert_eq!((&warning["kind"], &warning["example"]["path"]), (&json!("way-in"), &json!("/public/admin")));

    assert_eq!(folder.run(&["check", "r.json", "--deny-warnings", "--allow", "way-in"]).await.expect(0).stderr, "");
    assert!(folder.run(&["check", "r.json", "--allow", "way-out"]).await.expect(2).stderr.contains("way-in"));
}

#[tokio::test]
async fn the_gateway_logs_a_bounded_number_of_warnings_as_it_loads_a_file() {
    let mut file = with_a_way_in();
    (0..60).for_each(|n| file[format!("/{n}/[id]")] = json!({ "public": true }));
    let issuer = Issuer::start();
    let gateway = Gateway::with_routes(&file).issuer(&issuer).start().await;
    let parse = |line: &str| serde_json::from_str::<Value>(line).unwrap();
    let last = parse(&gateway.wait_for_line("config_warnings_omitted").await);
    let logged: Vec<_> =
        gateway.stderr().lines().filter(|line| line.contains("\"config_warning\"")).map(parse).collect();
    assert_eq!((logged.len(), &logged[0]["kind"], &last["omitted"]), (50, &json!("way-in"), &json!(11)));
}

#[tokio::test]
async fn many_warnings_of_one_kind_are_counted_and_json_keeps_them_all() {
    let mut file =
        Value::from_iter((0..200).map(|n| (format!("/a{n}"), json!({ "backend": "app", "method": "POST" }))));
    file["/openapi.json"] = json!({ "backend": "app", "method": "GET" });
    let folder = Folder::new().with("r.json", format!("{file:#}"));
    let ran = folder.run(&["check", "--assume-backends", "r.json"]).await;
    let parts = ["r.json:2: warning: POST /a0", "200 of the kind write-without-permission", "\"envelope\": false"];
    expect_in_order(&ran.expect(0).stderr, &parts);
    assert_eq!(ran.stderr.lines().count(), 7);
    let all = folder.run(&["check", "--assume-backends", "--json", "r.json"]).await.json();
    assert_eq!(all["warnings"].as_array().unwrap().len(), 201);
}
