//! Each access field in `requires`.

use super::*;

/// Whether a file whose one rule has these fields meets `requires`. If not, there must be an example.
#[track_caller]
fn meets(rule: Value, requires: Value) -> bool {
    let issuer = json!({ "issuer": "https://staff.test", "audience": "a", "jwks_url": "k.json", "user_prefix": "s|" });
    let file = json!({
        "issuers": { "staff": issuer }, "defaults": { "issuers": "default" }, "/docs/{id}": rule,
        "authorizers": { "pdp": { "url": "http://pdp.test" }, "second": { "url": "http://pdp.test", "token": "t" } },
    });
    let finding = finding(&file, &json!({ "requires": requires }));
    assert_eq!(finding.holds, finding.example.is_none(), "{}", json!(finding));
    finding.holds
}

#[test]
fn with_no_field_any_credential_from_any_place_will_do() {
    for rule in [
        json!({}),
        json!({ "issuers": "staff", "token_from": ["cookie:session", "query:token"] }),
        json!({ "auth": ["api_key", "client_cert"], "api_key_header": "X-Key" }),
    ] {
        assert!(meets(rule.clone(), json!({})) && meets(rule, json!({ "optional_auth": true })));
    }
    assert!(!meets(json!({ "public": true }), json!({})));
    assert!(!meets(json!({ "optional_auth": true }), json!({})));
    assert!(meets(json!({ "optional_auth": true }), json!({ "optional_auth": true })));
    assert!(!meets(json!({ "public": true }), json!({ "optional_auth": true })));
}

#[test]
fn a_stated_kind_issuer_or_place_is_the_only_one() {
    let both = json!({ "auth": ["jwt", "api_key"], "api_key_header": "X-Key", "issuers": "staff" });
    assert!(meets(both.clone(), json!({ "auth": ["jwt", "api_key", "client_cert"] })));
    assert!(!meets(both.clone(), json!({ "auth": "jwt" })));
    assert!(!meets(both.clone(), json!({ "auth": ["jwt", "api_key"], "api_key_header": "X-API-Key" })));
    assert!(!meets(both.clone(), json!({ "issuers": "staff" })), "a key has no issuer");
    assert!(meets(both, json!({ "auth": ["jwt", "api_key"], "issuers": "staff" })));
    assert!(!meets(json!({ "issuers": ["default", "staff"] }), json!({ "issuers": "staff" })));
    assert!(!meets(json!({ "issuers": ["default", "staff"] }), json!({ "issuers": "default" })));
    assert!(!meets(json!({ "token_from": ["header", "query:token"] }), json!({ "token_from": "header" })));
    assert!(!meets(json!({ "auth": ["jwt", "client_cert"] }), json!({ "auth": "jwt" })));
}

#[test]
fn every_member_of_any_of_must_meet_it() {
    let (p, q, office) = (needs("p"), needs("q"), json!({ "allow_ips": "10.0.0.0/8" }));
    assert!(!meets(json!({ "any_of": [p, q] }), p.clone()));
    assert!(meets(json!({ "any_of": [p, with(&p, office.clone())] }), p.clone()));
    assert!(meets(json!({ "any_of": [p, { "allow_ips": "10.1.0.0/16" }] }), json!({ "any_of": [office, q, p] })));
}

#[test]
fn an_address_list_needs_a_credential_too_unless_it_says_public() {
    let (office, public) = (json!({ "allow_ips": "10.0.0.0/8" }), json!({ "public": true }));
    assert!(!meets(with(&office, public.clone()), office.clone()));
    assert!(meets(with(&office, public.clone()), with(&office, public.clone())));
    assert!(meets(office.clone(), json!({ "public": true, "deny_ips": "192.0.2.0/24" })));
    assert!(!meets(json!({ "allow_ips": "10.0.0.0/7" }), office));
    assert!(meets(json!({ "deny_ips": ["0.0.0.0/0", "::/0"] }), json!("closed")));
}

#[test]
fn an_authorizer_must_be_asked_whatever_the_pattern() {
    assert!(meets(json!({ "authorize": "pdp" }), json!({ "authorize": "pdp" })));
    assert!(!meets(json!({}), json!({ "authorize": "pdp" })));
    assert!(!meets(json!({ "authorize": "second" }), json!({ "authorize": "pdp" })));
}

#[test]
fn a_condition_follows_from_a_stricter_one() {
    let total = |tests| json!({ "method": "POST", "x-condition": { "body.total": tests } });
    let at_most = json!({ "x-condition": { "body.total": { "$lte": 100 } } });
    assert!(meets(total(json!({ "$gte": 0, "$lte": 50 })), at_most.clone()));
    assert!(!meets(total(json!({ "$lte": 500 })), at_most.clone()));
    assert!(!meets(total(json!({ "$optional": true, "$lte": 50 })), at_most));
}

#[test]
fn a_condition_reads_the_parameters_of_the_invariant_and_of_the_rule() {
    let own = |name: &str| json!({ "x-condition": { name: "{{X-User-ID}}" } });
    let on = |paths, name| json!({ "paths": paths, "requires": own(name) });
    expect_holds(&json!({ "/profiles/{user_id}": own("user_id"), "/users/me": own("user_id") }), &on("/**", "user_id"));
    expect_holds(&json!({ "/users/{id}": own("path.id") }), &on("/**", "path.id"));
    expect_holds(&json!({ "/users/**": own("user_id") }), &on("/users/{who}", "path.who"));
    expect_broken(&json!({ "/a/{x}/{id}": own("path.id") }), &on("/a/{id}/*", "path.id"), "GET /a/1002/1001");
    // The rule reads only the query here, since nothing tells it that the segment is a user's id.
    let unbound = json!({ "/accounts/{id}": own("user_id") });
    expect_broken(&unbound, &on("/accounts/{user_id}", "user_id"), "GET /accounts/1002?user_id=1001");
    assert!(
        !finding(&json!({ "/users/{id}": own("path.id") }), &on("/users/*", "user_id")).holds,
        "the query is unchecked"
    );
}

#[test]
fn a_condition_on_a_received_path_is_followed_back_to_the_clients() {
    let own = |name: &str| json!({ "x-condition": { name: "{{X-User-ID}}" } });
    let on = |name| json!({ "backend": "app", "paths": "/users/{id}/**", "requires": own(name) });
    let rewritten = |name, rewrite| json!({ "/me/{a}/{b}": with(&own(name), json!({ "rewrite": rewrite })) });
    expect_holds(&json!({ "/v1/users/**": with(&own("user_id"), json!({ "strip_prefix": "/v1" })) }), &on("user_id"));
    expect_holds(&rewritten("path.b", "/users/{b}/{a}"), &on("path.id"));
    expect_broken(&rewritten("path.a", "/users/{b}/{a}"), &on("path.id"), "GET /me/1001/1002");
    expect_broken(&rewritten("user_id", "/users/{b}/x"), &on("user_id"), "GET /me/1/1002?user_id=1001");
    expect_broken(&rewritten("path.a", "/users/root"), &on("path.id"), "GET /me/1001/1");
}

#[test]
fn what_cannot_be_proved_fails_and_says_why() {
    let file = json!({ "/a": { "x-condition": { "query.n": { "$gte": 5, "$lte": 1 } } } });
    let finding = finding(&file, &json!({ "requires": needs("p") }));
    assert!(!finding.holds && finding.example.is_none());
    assert!(
        finding
            .reason
            .unwrap()
            .starts_with("GET /a may get in, and the rule does not ask for the permission p; no request")
    );
}

#[test]
fn an_example_matches_the_rules_schemas() {
    let item = json!({ "required": ["sku", "count"], "properties": {
        "sku": { "type": "string", "pattern": "^[A-Z]{3}-\\d+$", "minLength": 8 },
        "count": { "type": "integer", "exclusiveMinimum": 10, "multipleOf": 4 },
    } });
    let order = json!({ "type": "object", "required": ["items", "user_id", "total"], "additionalProperties": false, "properties": {
        "items": { "type": "array", "minItems": 2, "items": { "$ref": "item" } },
        "user_id": { "type": "string" }, "total": { "type": "number" },
    } });
    let rule = json!({
        "method": "POST", "x-condition": { "user_id": "{{X-User-ID}}", "body.total": { "$gte": 7 } },
        "validate": { "body": order, "query": { "required": ["v"], "properties": { "v": { "enum": [2, 3] } } } },
    });
    let file = json!({ "schemas": { "item": item }, "/orders": rule });
    let example = expect_broken(&file, &json!({ "requires": needs("p") }), "POST /orders?user_id=1001&v=2");
    assert_eq!(
        (&example["body"]["items"][1], &example["body"]["total"]),
        (&json!({ "sku": "AAA-1111", "count": 12 }), &json!(7))
    );
}

#[test]
fn with_rbac_off_no_permission_or_condition_is_met() {
    let rules = rules(json!({ "/a": needs("p") }));
    let invariants = json!([{ "name": "p", "requires": needs("p") }, { "name": "signed in", "requires": {} }]);
    let found = findings(&rules, &DecisionSettings { rbac_enabled: false, ..DecisionSettings::DEFAULT }, &invariants);
    assert!(found[0].example.is_some() && found[0].reason.as_ref().unwrap().contains("RBAC_ENABLED") && found[1].holds);
}

#[test]
fn an_example_is_found_for_the_usual_kinds_of_schema() {
    let of_n = |schema| json!({ "required": ["n"], "properties": { "n": schema } });
    for schema in [
        of_n(json!({ "type": "number", "minimum": 0.01, "maximum": 0.5 })),
        of_n(json!({ "type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1 })),
        of_n(json!({ "type": "string", "minLength": 300 })),
        of_n(json!({ "type": "array", "minItems": 3, "uniqueItems": true, "items": { "type": "integer" } })),
        json!({ "type": "string" }),
        json!({ "minProperties": 2, "additionalProperties": { "type": "boolean" } }),
        json!({ "required": ["a"], "dependentRequired": { "a": ["b"] } }),
        json!({ "if": of_n(json!({ "const": 1 })), "then": { "required": ["a"] }, "else": { "required": ["b"] } }),
    ] {
        let rule = json!({ "method": "POST", "validate": { "body": schema } });
        assert!(!meets(rule, json!("closed")));
    }
    let no_query = json!({ "query": { "additionalProperties": false } });
    assert!(!meets(
        json!({ "method": "POST", "validate": no_query, "x-condition": { "owner": "a" } }),
        json!("closed")
    ));
}

#[test]
fn an_example_has_its_claims_where_and_as_the_issuer_writes_them() {
    let claims = json!({ "user": "oid", "permissions": "scope" });
    let staff = json!({ "issuer": "https://staff.test", "audience": "a", "jwks_url": "k.json", "claims": claims });
    let rule = json!({
        "x-required-permission": "p", "backend": { "split": { "app": 1, "other": 99 } },
        "x-condition": { "claim.scope": { "$has": "a" }, "claim.groups": { "$has": "Domain Admins" } },
    });
    let file = json!({ "issuers": { "staff": staff }, "/a": rule });
    let claims = &expect_broken(&file, &json!({ "backend": "app", "requires": "closed" }), "GET /a")["claims"];
    assert_eq!((&claims["scope"], &claims["groups"]), (&json!(["p", "a"]), &json!(["Domain Admins"])));
}

#[test]
fn a_parameter_that_no_pattern_has_is_named_as_the_cause() {
    let own = |name: &str| json!({ "x-condition": { name: "{{X-User-ID}}" } });
    let finding = finding(&json!({ "/users/{uid}": own("path.uid") }), &json!({ "requires": own("path.id") }));
    assert!(finding.reason.unwrap().ends_with("a condition names a path parameter that neither pattern has"));
}
