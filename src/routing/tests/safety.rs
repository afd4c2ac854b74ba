use serde_json::json;

use super::Routes;

#[test]
fn a_dot_segment_is_refused_however_it_is_written() {
    let routes = Routes::new(json!({ "/**": {} }));
    let paths = r"/. /.. /a/./b /a/../b /a/.. /a/%2e%2E/b /a/.%2e /a/%252e%252e/b /a/%25%32%65/b /a%2f..%2fb /a\..\b
        /a%5c..%5Cb /a/..;/b /a/..;x=1/b /a/..%3b/b /a/..%00/b /a/.%09./b /a/..%20/b /a/%c0%ae%c0%ae/b /a/%u002e%u002e/b
        /a/%e0%80%ae/b /a/..%3f /a/..%23 /a//../b";
    for path in paths.split_whitespace() {
        assert_eq!(routes.outcome(&format!("GET {path}")), "400", "{path}");
    }
    Routes::new(json!({ "/a": {} })).expect(&[("GET /unrouted/../b", "400")]);
}

#[test]
fn other_dots_and_stray_escapes_pass() {
    let routes = Routes::new(json!({ "/**": {} }));
    for path in ["/.well-known/jwks.json", "/a..b", "/...", "/..a", "/a.", "/v1.2/x", "/100%", "/%zz", "/%ff"] {
        assert_eq!(routes.outcome(&format!("GET {path}")), "/**", "{path}");
    }
}

#[test]
fn a_path_that_a_backend_could_read_under_other_requirements_is_refused() {
    let routes =
        Routes::new(json!({ "/**": { "public": true }, "/api/admin/**": { "x-required-permission": "admin" } }));
    let paths = r"/api%2Fadmin /api%2fadmin/x /api//admin //api/admin /api/admin;x /api;v=1/admin /api/;/admin
        /api%2F%2Fadmin /api;x%2Fadmin /api\admin /api%5Cadmin /api/admin%3Bx /api/admin%00";
    for path in paths.split_whitespace() {
        assert_eq!(routes.outcome(&format!("GET {path}")), "400", "{path}");
    }
    routes.expect(&[
        ("GET /files/a%2Fb", "/**"),
        ("GET /files//b;v=1", "/**"),
        ("GET /api/admin/a%2Fb//c;d", "/api/admin/**"),
    ]);
}

#[test]
fn every_kind_of_requirement_counts_and_nothing_else_does() {
    let outcome = |inner| {
        Routes::new(json!({ "/a/**": { "x-required-permission": ["p", "q"] }, "/a/b": inner })).outcome("GET /a//b")
    };
    assert_eq!(outcome(json!({ "x-required-permission": ["q", "p"], "backend": "other", "timeout": 5 })), "/a/**");
    assert_eq!(outcome(json!({ "x-required-permission": "p" })), "400");
    assert_eq!(outcome(json!({ "x-required-permission": ["p", "q"], "auth": "api_key" })), "400");
    assert_eq!(outcome(json!({ "x-required-permission": ["p", "q"], "x-condition": { "query.x": 1 } })), "400");
}

#[test]
fn a_parameter_that_a_condition_reads_has_one_reading() {
    let routes = json!({ "/users/{id}/**": { "x-condition": { "user_id": { "$ne": "root" } } } });
    Routes::new(routes).expect(&[
        ("GET /users/root;x", "400"),
        ("GET /users/root%2Fx", "400"),
        ("GET /users//root", "400"),
        ("GET /users/me/a%2Fb;c", "/users/{id}/**"),
    ]);
}

#[test]
fn a_reading_with_no_rule_is_a_way_out_of_the_policy() {
    Routes::new(json!({ "/files/{name}": {} })).expect(&[
        ("GET /files/a%2Fsecret", "400"),
        ("GET /files//", "400"),
        ("GET /files/a;v=1", "/files/{name}"),
        ("GET /files/DOMAIN%5Cuser", "/files/{name}"),
        ("GET /other//x", "404"),
    ]);
}
