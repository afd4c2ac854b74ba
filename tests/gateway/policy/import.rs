//! `api-gateway import-openapi`.

use super::*;

const SPEC: &str = r#"openapi: 3.0.3
servers: [{ url: "https://api.example.com/v1" }]
paths:
  /status:
    get: { security: [] }
  /users/{id}:
    patch:
      x-required-permission: user.update
      x-condition: { user_id: "{{X-User-ID}}" }
    delete:
      x-condition: { $ref: "shared.yaml#/owner" }
"#;

#[tokio::test]
async fn the_output_is_a_route_file_that_a_gateway_enforces() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let arguments = ["import-openapi", "spec.yaml", "--backend", "users", "--url", &backend.url()];
    let ran = Folder::new().with("spec.yaml", SPEC).run(&arguments).await;
    expect_in_order(&ran.expect(0).stderr, &["spec.yaml: warning: DELETE /users/{id}: not translated", "another file"]);

    let gateway = Gateway::with_routes(&ran.stdout).issuer(&issuer).start().await;
    let token = issuer.token(json!({ "permissions": ["user.update"] }));
    gateway.get("/v1/status").await.expect(200);
    gateway.request("PATCH", "/v1/users/u1").bearer(&token).await.expect(200);
    gateway.request("PATCH", "/v1/users/u2").bearer(&token).await.expect_error(403, "rbac.condition_failed");
    gateway.request("DELETE", "/v1/users/u1").bearer(&token).await.expect_error(403, "rbac.permission_denied");
}

#[tokio::test]
async fn without_an_address_it_prints_patterns_alone() {
    let ran = run_with_input(api_gateway().args(["import-openapi", "-", "--backend", "users"]), SPEC.as_bytes()).await;
    let routes = ran.expect(0).json();
    assert_eq!(routes.as_object().unwrap().keys().collect::<Vec<_>>(), ["/v1/status", "/v1/users/{id}"]);
    assert_eq!(routes["/v1/status"], json!({ "method": ["GET"], "backend": "users", "public": true }));
}

#[tokio::test]
async fn bad_input_prints_no_rule() {
    let folder =
        Folder::new().with("spec.yaml", SPEC).with("bad.yaml", "openapi: 3.0.3\npaths:\n  /a: {get: {}\n  /b: x\n");
    for (arguments, message) in [
        (&["bad.yaml", "--backend", "users"][..], "bad.yaml:4:"),
        (&["gone.yaml", "--backend", "users"], "gone.yaml: error: cannot read"),
        (&["spec.yaml", "--backend", "two words"], "a backend's name is"),
        (&["spec.yaml", "--backend", "http://users.test"], "--backend takes a name"),
        (&["spec.yaml", "--backend", "users", "--url", "users:80"], "looks like `http://host:port`"),
    ] {
        let ran = folder.run(&[&["import-openapi"], arguments].concat()).await;
        assert!(ran.expect(2).stderr.contains(message) && ran.stdout.is_empty(), "{ran:?}");
    }
}
