use proptest::prelude::*;
use serde_json::{Value, json};

use super::Routes;
use crate::config::route_file::fixtures::seeded;
use crate::config::route_file::parse;
use crate::routing::{path, rewrite};

impl Routes {
    /// The path that is forwarded, or the status of the refusal.
    fn rewritten(&self, path: &str) -> String {
        match self.0.find("GET", path) {
            Ok(rule) => rule.rewrite.as_ref().map_or(path.into(), |template| rewrite::forward(template, path)),
            Err(refusal) => refusal.kind.status().as_str().into(),
        }
    }
}

fn to(template: &str) -> Value {
    json!({ "public": true, "rewrite": template })
}

#[test]
fn parameters_keep_the_clients_encoding() {
    let routes = Routes::new(json!({
        "/**": { "public": true },
        "/a/{id}/{*rest}": to("/v2/accounts/{id}/{*rest}"),
        "/f/v{n}/{name}.json": to("/été/{name}:get/{n}/"),
    }));
    for (path, forwarded) in [
        ("/a/x%20y/b%2Fc/%3F%23", "/v2/accounts/x%20y/b%2Fc/%3F%23"),
        ("/a/1", "/v2/accounts/1"),
        ("/a/1/", "/v2/accounts/1/"),
        ("/a/1/b//c/", "/v2/accounts/1/b//c/"),
        ("/f/%761/%41%2E%6Ason", "/%C3%A9t%C3%A9/%41:get/1/"),
    ] {
        assert_eq!(routes.rewritten(path), forwarded);
    }
}

#[test]
fn a_clients_text_makes_no_dot_segment_and_no_host() {
    let routes = Routes::new(json!({
        "/**": { "public": true },
        "/f/{name}.json": to("/files/{name}/meta"),
        "/r/{*rest}": to("/{*rest}"),
        "/o/{id}/x": to("/{id}/x"),
    }));
    for path in [
        "/f/..json",
        "/f/...json",
        "/f/%2e%2E.json",
        "/f/%252e..json",
        "/r//evil.test",
        r"/r/\evil.test",
        "/r/%2Fevil.test",
        "/o//x",
    ] {
        assert_eq!(routes.rewritten(path), "400", "{path}");
    }
    assert_eq!(routes.rewritten("/f/....json"), "/files/.../meta");
}

#[test]
fn nor_a_path_that_a_backend_reads_as_a_guarded_one() {
    let routes = Routes::new(json!({
        "/**": { "public": true },
        "/f/{name}.json": to("/files/{name}"),
        "/f/secret.json": { "rewrite": "/files/secret" },
        "/u/{id}": to("/users/{id}"),
        "/manage/{id}": { "rewrite": "/users/{id}/admin" },
    }));
    for path in ["/f/secret;.json", "/f/secret%20.json", "/f/secret%00.json", "/u/1%2Fadmin"] {
        assert_eq!(routes.rewritten(path), "400", "{path}");
    }
    assert_eq!(
        [routes.rewritten("/f/other;v=1.json"), routes.rewritten("/u/a%2Fb")],
        ["/files/other;v=1", "/users/a%2Fb"]
    );
}

#[test]
fn an_empty_parameter_does_not_lead_to_another_resource() {
    let routes = Routes::new(json!({
        "/users": {}, "/open": { "public": true },
        "/u/{id}/**": to("/users/{id}"),
        "/v/{id}/**": to("/api/v{id}"),
        "/o/{id}/**": to("/open/{id}"),
    }));
    let forwarded = ["/u//x", "/v//x", "/o//x", "/u/7//x"].map(|path| routes.rewritten(path));
    assert_eq!(forwarded, ["400", "400", "/open/", "/users/7"]);
}

#[test]
fn a_rewrite_that_cannot_be_meant_does_not_load() {
    for (rule, message) in [
        (to("http://other/a"), "starts with `/`"),
        (to("//other/a"), "empty segment"),
        (to("/a?b={id}"), "no query"),
        (to("/../{id}"), "`..` segment"),
        (to("/**"), "no wildcard"),
        (to("/{name}"), "no parameter written `{name}`"),
        (to("/{rest}"), "as `{*rest}`"),
        (to("/{*id}"), "as `{id}`"),
        (json!({ "rewrite": "/a", "strip_prefix": "/a" }), "keep one of them"),
    ] {
        let file = json!({ "defaults": { "backend": "app" }, "/a/{id}/{*rest}": rule }).to_string();
        let problems = parse(file.as_bytes(), &|_| Some("http://app".into())).unwrap_err().to_string();
        assert!(problems.contains(message), "{rule}: {problems}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn whatever_is_forwarded_is_a_plain_path_that_leads_back(path in r"/p/x(\.|%2e|%2|e|/|%2f|\\|;|a){1,4}y(/(\.|a|%|)){0,2}") {
        let routes = Routes::new(json!({ "/**": { "public": true }, "/p/x{v}y/{*rest}": to("/{v}/{v}e/{*rest}") }));
        if let Ok(rule) = routes.0.find("GET", &path) && let Some(template) = &rule.rewrite {
            let forwarded = rewrite::forward(template, &path);
            prop_assert!(!path::has_dot_segment(&forwarded) && !forwarded.starts_with("//"), "{forwarded}");
            let back = rewrite::back(template, &rule.segments, &forwarded, &path);
            prop_assert!(back.is_none() && path.contains("%2y") || back == Some(path));
        }
    }
}
