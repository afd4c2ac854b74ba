//! Paths that a backend's router would take for those of a stricter rule, and `<id>` in patterns.

use serde_json::{Value, json};

use super::{Trial, under};

fn stranger(file: Value) -> Trial {
    Trial { claims: None, ..under(file).method("GET") }
}

fn open_but_for_admin() -> Trial {
    stranger(
        json!({ "/**": { "public": true }, "/admin/**": {}, "/reports/export": {}, "/admin/help": { "public": true } }),
    )
}

#[test]
fn letter_case_cannot_step_around_a_rule() {
    for path in ["/ADMIN/x", "/Admin", "/%41dmin", "/adm%C4%B1n", "//ADMIN", "/x/../ADMIN", "/reports/EXPORT;a"] {
        open_but_for_admin().gets(path, 400);
    }
    open_but_for_admin().passes("/Administrator/X");
    open_but_for_admin().passes("/ADMIN/Help");
    open_but_for_admin().gets("/admin/HELP", 401);
    stranger(json!({ "/**": { "public": true }, "/Admin": {} })).gets("/admin", 400);
    stranger(json!({ "/admin": { "public": true }, "/Admin": {} })).gets("/admin", 400);
    stranger(json!({ "/admin": {} })).gets("/ADMIN", 404);

    let mut sensitive = open_but_for_admin();
    sensitive.file["path_case"] = "sensitive".into();
    sensitive.passes("/ADMIN/x");
    sensitive.gets("/reports/export%0A", 400);
}

#[test]
fn nor_can_a_trailing_blank() {
    for path in
        ["/reports/export%0A", "/reports/export%20%0d%0a", "/reports/export%20/", "/admin%20/x", "/reports/Export%09"]
    {
        open_but_for_admin().gets(path, 400);
    }
    open_but_for_admin().passes("/reports/other%20");
}

#[test]
fn nor_an_escape_that_a_router_leaves_undecoded() {
    let routes = stranger(json!({ "/**": {}, "/sign-in/**": { "public": true }, "/café": { "public": true } }));
    for path in ["/%73ign-in", "/sign%2Din"] {
        routes.gets(path, 400);
    }
    for path in ["/sign-in/%61", "/caf%C3%A9"] {
        routes.passes(path);
    }
    open_but_for_admin().gets("/%61dmin/x", 401);
}

#[test]
fn a_rule_that_verifies_tokens_is_stricter_than_one_that_forwards_them() {
    let routes = under(json!({ "/k/*": { "auth": "api_key" }, "/k/me": { "auth": ["jwt", "api_key"] } }));
    let forged = routes.header("x-api-key", "k").header("authorization", "Bearer forged");
    forged.passes("/k/OTHER");
    for path in ["/k/ME", "/k/me%20"] {
        forged.gets(path, 400);
    }
}

#[test]
fn a_lock_file_is_no_dot_segment() {
    open_but_for_admin().passes("/files/.%23lock");
    open_but_for_admin().gets("/files/..%23lock", 400);
}

#[test]
fn angle_brackets_make_a_parameter() {
    let routes = under(json!({ "/**": { "public": true }, "/a/<int:n>/<x>": { "x-condition": { "path.n": 1 } } }));
    routes.passes("/a/1/b");
    routes.fails("/a/2/b");
    stranger(json!({ "/invoices/<id>": {} })).gets("/invoices/7", 401);
    let nested = json!({ "/**": { "x-required-permission": "p" }, "/a/**": { "public": true }, "/a/<id>": {} });
    stranger(nested).gets("/a/7", 401);
}

#[test]
fn unless_that_would_clash_or_take_requests_from_a_stricter_rule() {
    let route_of = |file: Value| stranger(file).explain("/a/7").route;
    assert_eq!(route_of(json!({ "/a/<id>": {}, "/a/{id}": {} })).unwrap(), "/a/{id}");
    assert_eq!(route_of(json!({ "/a/<id>": {}, "/a/<int:n>": {} })), None);
    assert_eq!(route_of(json!({ "/a/<id>": { "method": "GET" }, "/a/{id}": { "method": "PUT" } })).unwrap(), "/a/<id>");
    assert_eq!(route_of(json!({ "/a/<id>": { "public": true }, "/a/**": {} })).unwrap(), "/a/**");
    assert_eq!(route_of(json!({ "/a/<id>": { "public": true }, "/a/**": { "method": "PUT" } })), None);
}
