//! Which requests each operation's rule takes.

use super::*;
use crate::access::RuleSet;
use crate::policy::openapi::Counts;

/// What a GET of each path needs, once the spec's paths are imported.
fn access_to(paths: Value, requests: &[(&str, &str)]) -> Counts {
    let import =
        import(json!({ "openapi": "3.0.0", "paths": paths }).to_string().as_bytes(), "app", None, false).unwrap();
    let rules = RuleSet::new(load(Value::from(import.routes)));
    for (path, expected) in requests {
        let access = rules.find("GET", path).map_or("no rule".into(), |rule| rule.requirements.describe());
        assert_eq!(access.replace(&format!("jwt + {CLOSED}"), "closed"), *expected, "{path}");
    }
    import.counts
}

fn needs(permission: &str) -> Value {
    json!({ "get": { "x-required-permission": permission } })
}

#[test]
fn a_path_that_no_pattern_fits_opens_no_other() {
    let open = json!({ "get": { "security": [] } });
    let paths = json!({
        "/files/{name}.png": open, "/jobs/{id}": open, "/jobs/{id}:logs": needs("p"),
        "/diff/{a}...{b}": open,
        "/docs/{id}.pdf": open, "/docs/{a}-{b}.pdf": needs("p"),
        "/tie/a{x}": open, "/tie/{x}b": needs("p"),
        "/../x": open,
    });
    let requests = [
        ("/files/a.png", "public"),
        ("/files/a", "no rule"),
        ("/jobs/1:logs", "jwt + p"),
        ("/diff/a", "closed"),
        ("/docs/a-b.pdf", "closed"),
        ("/tie/ab", "closed"),
    ];
    assert_eq!(access_to(paths, &requests), Counts { open: 2, guarded: 1, closed: 6 });
}

#[test]
fn a_parameter_may_span_segments() {
    let mut by_pattern = needs("topic");
    by_pattern["parameters"] = json!([{ "name": "name", "in": "path", "schema": { "pattern": "^topics/[^/]+$" } }]);
    let paths = json!({
        "/proxy/{rest+}": { "get": { "security": [] } },
        "/v1/{name=projects/*/keys/*}:sign": needs("sign"),
        "/v1/{name}": by_pattern,
        "/v2/{name=**}": needs("any"),
        "/own/{+id}": { "get": { "x-condition": { "id": "a/b" } } },
        "/unbound/{id=users/*}": { "get": { "x-condition": { "id": "{{X-User-ID}}" } } },
    });
    let requests = [
        ("/proxy/a/b/c", "public"),
        ("/proxy", "no rule"),
        ("/v1/projects/p/keys/k:sign", "jwt + sign"),
        ("/v1/topics/t", "jwt + topic"),
        ("/v1/other", "no rule"),
        ("/v2", "jwt + any"),
        ("/own/a/b", r#"jwt + id="a/b" + path.id="required""#),
        ("/unbound/users/1", "closed"),
    ];
    assert_eq!(access_to(paths, &requests), Counts { open: 1, guarded: 4, closed: 1 });

    let paths = json!({ "/v1/{+name}": needs("get"), "/v1/{+name}:policy": needs("policy"), "/v1/{+parent}/keys": needs("list") });
    let too_long = format!("/v1{}:policy", "/a".repeat(13));
    let requests = [
        ("/v1/a/b", "jwt + get"),
        ("/v1/a/b/c:policy", "jwt + policy"),
        ("/v1/a/b/keys", "jwt + list"),
        (&too_long, "no rule"),
    ];
    access_to(paths, &requests);
}

#[test]
fn a_span_that_cannot_be_translated_opens_nothing_at_any_length() {
    let open = json!({ "get": { "security": [] } });
    let own = json!({ "get": { "x-condition": { "user_id": "{{X-User-ID}}" } } });
    let paths = json!({
        "/items/{id:[0-9]+}": open,
        "/raw/{path:.+}": needs("p"), "/raw/{a}/{b}": needs("q"),
        "/user/{+id}": own, "/users/{+name}": own,
        "/r/{+a}": open, "/r/{+a}/secrets/{+b}": needs("admin"),
    });
    let closed = ["/items/7", "/raw/a/b/c", "/user/other", "/users/me/more", "/r/x/secrets/k", "/r/x/secrets/k/v"];
    access_to(paths, &[&closed.map(|path| (path, "closed"))[..], &[("/items/7/owner", "no rule")]].concat());
}

#[test]
fn a_spec_that_was_converted_from_googles_has_whole_names_after_the_version() {
    let paths =
        json!({ "/v1/{name}": { "get": {} }, "/v1/jobs/{job}": { "put": {} }, "/v2/{projectId}": { "get": {} } });
    let (rules, _) = imported(json!({ "info": { "x-origin": [{ "format": "google" }] }, "paths": paths }));
    assert_eq!(rules, ["GET /v1/*/**: jwt", "PUT /v1/jobs/{job}: jwt", "GET /v2/{projectId}: jwt"]);
    assert_eq!(imported(json!({ "paths": paths })).0[0], "GET /v1/{name}: jwt");
}
