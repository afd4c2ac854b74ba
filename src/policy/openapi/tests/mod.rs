mod paths;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{CLOSED, Credential, import};
use crate::config::route_file::fixtures::{load, seeded};
use crate::policy::methods;

/// Each rule as `METHOD pattern: requirements`, and the notes.
fn imported(spec: Value) -> (Vec<String>, String) {
    imported_with(spec, None)
}

fn imported_with(mut spec: Value, stand_in: Option<Credential>) -> (Vec<String>, String) {
    spec["openapi"] = "3.1.0".into();
    spec["components"]["securitySchemes"] = json!({
        "bearer": { "type": "http", "scheme": "Bearer" },
        "oauth": { "type": "oauth2" },
        "key": { "$ref": "#/components/securitySchemes/header" },
        "header": { "type": "apiKey", "in": "header", "name": "X-API-Key" },
        "basic": { "type": "http", "scheme": "basic" },
    });
    let import = import(spec.to_string().as_bytes(), "app", stand_in, false).unwrap();
    let file = load(Value::from(import.routes));
    let rules =
        file.rules.iter().map(|rule| format!("{} {}: {}", methods(rule), rule.pattern, rule.requirements.describe()));
    (rules.collect(), import.notes.join("\n"))
}

#[track_caller]
fn expect(operation: Value, access: &str, note: &str) {
    let (rules, notes) = imported(json!({ "paths": { "/a": { "get": operation } } }));
    assert_eq!(rules, [format!("GET /a: {access}")], "{operation}");
    assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{operation}: {notes}");
}

#[test]
fn security_becomes_the_credential() {
    expect(json!({}), "jwt", "");
    expect(json!({ "security": [] }), "public", "");
    expect(json!({ "security": [{ "key": [] }] }), "api_key", "");
    expect(json!({ "security": [{ "bearer": [] }, { "key": [] }] }), "jwt or api_key", "");
    expect(json!({ "security": [{ "oauth": ["a.read"] }] }), "jwt + a.read", "required as a permission");
}

#[test]
fn a_doubt_is_settled_on_the_strict_side_and_reported() {
    expect(json!({ "security": [], "x-required-permission": "p" }), "jwt + p", "not made public");
    expect(json!({ "security": [{}, { "bearer": [] }] }), "jwt", "optional in the spec");
    expect(json!({ "security": [{}] }), "jwt", "read as needing a token");
    expect(json!({ "security": [{ "basic": [] }, { "key": [] }] }), "api_key", "`basic` is neither");
}

#[test]
fn what_cannot_be_translated_is_closed() {
    for (operation, note) in [
        (json!({ "security": [{ "basic": [] }] }), "checks none of its security schemes"),
        (json!({ "security": [{ "bearer": [], "key": [] }] }), "several credentials at once"),
        (json!({ "security": [{ "gone": [] }] }), "is not defined"),
        (json!({ "security": "bearer" }), "not a list"),
        (json!({ "security": [{ "oauth": "a" }] }), "not a list of names"),
        (json!({ "security": [], "x-Public": false }), "looks like a requirement"),
        (json!({ "x-public": "false" }), "neither true nor false"),
        (json!({ "security": [], "x-required-permissions": ["p"] }), "looks like a requirement"),
        (json!({ "x-required-permission": [] }), "an empty list"),
        (json!({ "x-required-permission": { "any": ["p"] } }), "expected a permission's name"),
        (json!({ "x-condition": "user_id == sub" }), "expected an object"),
        (json!({ "x-condition": { "a": { "$regex": "x" } } }), "unknown operator"),
        (json!({ "x-condition": { "$ref": "other.yaml#/own" } }), "another file"),
        (json!({ "x-condition": { "$ref": "#/nowhere" } }), "leads nowhere"),
        (json!({ "$ref": "#/paths/~1a/get" }), "a circle"),
        (json!({ "servers": [{ "url": "/{version}" }] }), "has no default"),
    ] {
        expect(operation, &format!("jwt + {CLOSED}"), note);
    }
}

#[test]
fn an_unreadable_path_is_closed_for_every_method() {
    let (rules, notes) = imported(json!({ "paths": { "/a": { "$ref": "paths/a.yaml" } } }));
    assert!(rules.len() == 9 && rules.iter().all(|rule| rule.ends_with(CLOSED)), "{rules:?}");
    assert_eq!(notes.lines().count(), 1);
}

#[test]
fn no_operation_is_passed_over_in_silence() {
    let (rules, notes) = imported(json!({ "paths": { "/a": { "summary": "", "GET": {}, "delte": {} } } }));
    assert_eq!((rules, &*notes), (vec!["GET /a: jwt".into()], "/a: `delte` is not read, and has no rule"));
}

#[test]
fn requirements_add_up_across_levels_and_references() {
    let (rules, notes) = imported(json!({
        "security": [],
        "paths": { "/open": { "get": {} }, "/u/{id}": { "$ref": "#/components/pathItems/user" } },
        "components": {
            "pathItems": { "user": { "x-required-permission": "p", "put": {
                "security": [{ "bearer": [] }],
                "x-required-permission": ["q", "p"],
                "x-condition": { "$ref": "#/components/x-own%20id" },
            } } },
            "x-own id": { "id": "{{X-User-ID}}" },
        },
    }));
    assert_eq!(rules, ["GET /open: public", r#"PUT /u/{id}: jwt + q + p + id="{{X-User-ID}}""#]);
    assert_eq!(notes, "");
}

#[test]
fn the_innermost_first_server_gives_the_base_path() {
    let (rules, notes) = imported(json!({
        "servers": [{ "url": "https://{host}/api/{v}/", "variables": { "v": { "default": "v1" } } }, { "url": "/old" }],
        "paths": {
            "/": { "get": {} },
            "/a": { "servers": [{ "url": "/item" }], "get": {}, "put": { "servers": [{ "url": "//host" }] } },
        },
    }));
    assert_eq!(rules, ["GET /api/v1: jwt", "GET /item/a: jwt", "PUT /a: jwt"]);
    assert!(notes.contains("`/api/v1/` is used, `/old/` is not"), "{notes}");
}

#[test]
fn x_public_opens_and_null_says_nothing() {
    expect(json!({ "x-public": true }), "public", "");
    expect(
        json!({ "x-required-permission": null, "x-condition": null, "security": null, "x-public": null }),
        "jwt",
        "",
    );
    expect(json!({ "x-public": false, "security": [] }), "jwt", "");
    expect(json!({ "x-public": true, "x-required-permission": "p" }), "jwt + p", "not made public");
    expect(json!({ "x-public": true, "security": [{ "key": [] }] }), "api_key", "`security` of its own");
    let paths = json!({ "/a": { "get": { "x-public": true }, "put": {} } });
    let (rules, _) = imported(json!({ "x-public": true, "security": [{ "oauth": ["s"] }], "paths": paths }));
    assert_eq!(rules, ["GET /a: public", "PUT /a: jwt + s"]);
}

#[test]
fn alternatives_become_any_of_and_none_lends_its_ease_to_another_credential() {
    let security = |choices: Value| json!({ "security": choices });
    expect(
        security(json!([{ "oauth": ["a"] }, { "oauth": ["b", "c"] }])),
        "jwt + any_of(a | b + c)",
        "read as permissions",
    );
    expect(security(json!([{ "oauth": ["a", "b"] }, { "oauth": ["a"], "bearer": [] }])), "jwt + a", "as a permission");
    expect(security(json!([{ "oauth": ["a"] }, { "bearer": [] }])), "jwt", "");
    expect(security(json!([{ "oauth": ["a"] }, { "key": [] }])), "jwt or api_key + a", "different scopes");
}

#[test]
fn a_stand_in_serves_only_for_a_scheme_that_is_defined() {
    let operation = |scheme: &str| json!({ "security": [{ scheme: [] }] });
    let paths = json!({ "/a": { "get": operation("basic"), "put": operation("gone"), "delete": operation("key") } });
    let (rules, _) = imported_with(json!({ "paths": paths }), Some(Credential::Jwt));
    assert_eq!(rules, ["GET /a: jwt".into(), format!("PUT /a: jwt + {CLOSED}"), "DELETE /a: api_key".into()]);
}

#[test]
fn a_condition_is_optional_only_where_the_operation_has_nowhere_to_put_its_field() {
    let is_optional = |path: &str, field: &str, mut operation: Value| {
        operation["x-condition"] = json!({ field: "{{X-User-ID}}" });
        let (rules, notes) = imported(json!({ "paths": { path: { "post": operation } } }));
        assert_eq!(rules[0].contains("$optional"), notes.contains("$optional"));
        notes.contains("$optional")
    };
    let with = |name: &str, place: &str| json!({ "parameters": [{ "name": name, "in": place }] });
    assert!(is_optional("/me", "user_id", json!({})) && is_optional("/me", "query.user_id", with("page", "query")));
    for (path, field, operation) in [
        ("/orders/{id}", "user_id", json!({})),
        ("/me", "user_id", json!({ "requestBody": {} })),
        ("/me", "user_id", with("note", "formData")),
        ("/me", "user_id", with("userId", "query")),
        ("/me", "user_id", json!({ "parameters": [{ "$ref": "other.yaml#/p" }] })),
        (
            "/me",
            "user_id",
            json!({ "parameters": [{ "name": "filter", "in": "query", "schema": { "type": "object" } }] }),
        ),
        ("/me", "user_id", json!({ "x-public": true })),
        ("/me", "header.x-owner", json!({})),
        ("/me", "claim.owner", json!({})),
        ("/me", "tenant_id", json!({})),
    ] {
        assert!(!is_optional(path, field, operation.clone()), "{path} {field} {operation}");
    }
}

#[test]
fn swagger_2_has_its_own_base_path_and_schemes() {
    let spec = "swagger: 2.0\nbasePath: /v2/\nsecurityDefinitions: {o: {type: oauth2}, b: {type: basic}}\n\
                paths: {/a: {get: {security: [{o: [s]}]}, put: {security: [{b: []}]}}}";
    let routes = import(spec.as_bytes(), "app", None, false).unwrap().routes;
    assert_eq!([0, 1].map(|at| &routes["/v2/a"][at]["x-required-permission"]), ["s", CLOSED]);
}

#[test]
fn yaml_anchors_and_merges_are_followed() {
    let spec = "openapi: 3.0.3\nx-admin: &admin\n  x-required-permission: no\npaths:\n  /a:\n    get:\n      <<: *admin\n      responses:\n        200: {description: ok}\n";
    let routes = import(spec.as_bytes(), "app", None, false).unwrap().routes;
    assert_eq!(routes["/a"], json!({ "method": ["GET"], "backend": "app", "x-required-permission": "no" }));
}

#[test]
fn a_malformed_spec_gets_a_located_error() {
    for (spec, line, message) in [
        ("openapi: 3.0.0\npaths:\n  /a: [\n", 3, "invalid YAML"),
        ("openapi: 3.0.0\npaths:\n  /a:\n    get: {}\n    get: {security: []}\n", 5, "duplicate"),
        ("openapi: 3.0.0\npaths:\n  /a:\n    get:\n      x-condition:\n        id: {{X-User-ID}}\n", 6, "in quotes"),
        ("{\"openapi\": \"3.0.0\",\n\"paths\": {}, \"paths\": {}}", 2, "repeated key"),
        ("openapi:\u{a0}3.0.0\npaths: {}\n", 2, "no-break space"),
        ("swagger: '1.2'\n", 1, "nor Swagger 2"),
        ("<html>", 1, "not an OpenAPI 3 file"),
        ("openapi: 3.0.0\npaths: {}\n", 1, "no operation"),
    ] {
        let problem = import(spec.as_bytes(), "app", None, false).err().expect(spec).list.remove(0);
        assert!(problem.line == line && problem.message.contains(message), "{spec}: {problem:?}");
    }
}

fn any_part() -> impl Strategy<Value = Value> {
    let words = "get|put|security|servers|url|variables|bearer|x-condition|x-required-permission|[$]ref|#/paths|/[a{}*.%/]{0,4}";
    prop_oneof![Just(Value::Null), Just(json!(1)), words.prop_map(Value::from)].prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            1 => prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            3 => prop::collection::vec((words, inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_spec_gives_rules_that_load_and_are_public_only_where_it_says_so(
        path in r"(/([ab{}*.%:?+=]|\{a\}|\{\+a\}|\{a=\*\*\}){0,4}){1,3}",
        [item, operation, servers] in [any_part(), any_part(), any_part()],
    ) {
        let paths = json!({ "/item": item, path: { "get": operation }, "/plain": { "get": {}, "servers": servers } });
        let (rules, _) = imported(json!({ "paths": paths }));
        let says_public = paths.to_string().contains(r#""security":[]"#);
        prop_assert!(says_public || rules.iter().all(|rule| !rule.contains(": public")));
    }

    #[test]
    fn any_yaml_is_read_or_refused(rest in r"(get|/a|&x|\*x|<<|[-:?!|>#{}\[\],'\n ]|.){0,24}") {
        if let Err(problems) = import(format!("openapi: 3.0.0\npaths:\n  {rest}").as_bytes(), "app", None, false) {
            prop_assert!(problems.list[0].line >= 1);
        }
    }
}
