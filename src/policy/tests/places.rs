//! Where a field is read from.

use serde_json::json;

use super::{FORM, Trial, given};

fn own_id(pattern: &str) -> Trial {
    given(pattern, json!({ "user_id": "{{X-User-ID}}" }))
}

#[test]
fn a_bare_name_is_read_from_the_path_the_query_and_the_body() {
    own_id("/x/{user_id}").passes("/x/m%65");
    own_id("/users/{id}").passes("/users/me");
    own_id("/x").passes("/x?user_id=me");
    own_id("/x").json(json!({ "user_id": "me" })).passes("/x");
    own_id("/x").body(FORM, "a=1&user_id=me").passes("/x");
}

#[test]
fn there_must_be_an_occurrence() {
    own_id("/x").fails("/x");
    own_id("/orders/{id}").fails("/orders/me");
    own_id("/x").json(json!({ "nested": { "user_id": "me" } })).fails("/x");
    own_id("/x").header("user_id", "me").fails("/x");
}

#[test]
fn every_occurrence_must_hold() {
    let rule = own_id("/users/{id}");
    rule.json(json!({ "user_id": "me" })).passes("/users/me?user_id=me&user_id=me");
    rule.json(json!({ "user_id": "me" })).fails("/users/victim");
    rule.json(json!({ "user_id": "victim" })).fails("/users/me");
    rule.json(json!({ "user_id": null })).fails("/users/me");
    rule.json(json!({ "user_id": ["me", "victim"] })).fails("/users/me");
    rule.json(r#"{"user_id": "victim", "user_id": "me"}"#).fails("/users/me");
    rule.json(r#"{"user\u005fid": "victim"}"#).fails("/users/me");
    rule.body(FORM, "user_id=me&user_id=victim").fails("/users/me");
    rule.fails("/users/me?user_id=me&user%5Fid=victim");
    rule.fails("/users/me?user_id");
    rule.fails(&format!("/users/me?{}user_id=victim", "user_id=me&".repeat(300)));
}

#[test]
fn a_spelling_that_only_some_backends_read_must_hold_but_does_not_stand_in() {
    for query in ["User_ID={}", "userId={}", "user.id={}", "user_id[]={}", "user_id[0]={}", "a=1;user_id={}"] {
        own_id("/users/{id}").passes(&format!("/users/me?{}", query.replace("{}", "me")));
        own_id("/users/{id}").fails(&format!("/users/me?{}", query.replace("{}", "victim")));
        own_id("/x").fails(&format!("/x?{}", query.replace("{}", "me")));
    }
    own_id("/users/{id}").fails("/users/me?user_id[$ne]=me");
    own_id("/users/{id}").json(json!({ "USER_ID": "victim" })).fails("/users/me");
    own_id("/users/{id}").json(json!([{ "user_id": "victim" }])).fails("/users/me");
    own_id("/users/{id}").json(json!({ "owner_user_id": "other" })).passes("/users/me?user_ids=other");
}

#[test]
fn id_belongs_to_the_plural_before_it() {
    for (name, collection) in [("category_id", "categories"), ("class_id", "classes"), ("order_item_id", "order-items")]
    {
        let rule = given(&format!("/{collection}/{{id}}"), json!({ name: 7 }));
        rule.passes(&format!("/{collection}/7"));
        rule.fails(&format!("/{collection}/8?{name}=7"));
    }
    own_id("/teams/{id}/users/{id}").passes("/teams/other/users/me");
    own_id("/teams/{id}/users/{id}").fails("/teams/me/users/other");
}

#[test]
fn a_request_that_names_no_tenant_names_the_callers_own() {
    let rule = given("/x", json!({ "tenant_id": "{{X-Tenant-ID}}" }));
    rule.passes("/x");
    rule.passes("/x?tenant_id=acme");
    rule.fails("/x?tenant_id=other");
    rule.fails("/x?tenantId=other");
    rule.json(json!({ "tenant_id": "other" })).fails("/x");
    rule.json(json!({ "tenant_id": null })).passes("/x");
    rule.json(json!({ "tenant_id": null })).fails("/x?tenant_id=other");
    given("/x", json!({ "tenant_id": "other" })).json(r#"{"tenant_id": "other", "tenant_id": null}"#).fails("/x");
    rule.claims(json!({ "sub": "me" })).fails("/x");
    given("/tenants/{id}", json!({ "tenant_id": "{{X-Tenant-ID}}" })).fails("/tenants/other");
    given("/x", json!({ "tenant_id": "acme" })).passes("/x");
    given("/x", json!({ "tenant_id": "other" })).fails("/x");
    given("/x", json!({ "query.tenant_id": "acme" })).fails("/x");
}

#[test]
fn the_login_method_is_read_from_the_token_alone() {
    let rule = given("/x", json!({ "login_method": "otp" }));
    rule.passes("/x?login_method=password");
    for claims in [json!({ "sub": "me", "login_method": "password" }), json!({ "sub": "me" })] {
        let forged = rule.claims(claims).header("x-login-method", "otp").json(json!({ "login_method": "otp" }));
        forged.fails("/x?login_method=otp");
    }
}

#[test]
fn a_named_place_is_read_alone() {
    let fields = ["path.v", "query.v", "header.V", "body.v", "claim.v"];
    for (read, field) in fields.into_iter().enumerate() {
        for (filled, name) in fields.into_iter().enumerate() {
            let at = |place| if place == filled { "yes" } else { "no" };
            let trial = given("/{v}", json!({ field: "yes" })).header("v", at(2)).json(json!({ "v": at(3) }));
            let status = trial.claims(json!({ "v": at(4) })).status(&format!("/{}?v={}", at(0), at(1)));
            assert_eq!(status, if read == filled { 200 } else { 403 }, "{field} with {name}");
        }
    }
}

#[test]
fn dots_lead_into_bodies_and_claims() {
    let rule = given("/x", json!({ "body.a.b": 1 }));
    rule.json(json!({ "a": { "b": 1 } })).passes("/x");
    rule.body(FORM, "a[b]=1").passes("/x");
    for body in [r#"{"a": 1}"#, r#"{"a.b": 1}"#, r#"{"a": {"b": 1}, "a": {}}"#, r#"{"a": {"b": 1, "b": 2}}"#] {
        rule.json(body).fails("/x");
    }
    rule.body(FORM, "a[b]=1&a=2").fails("/x");
    given("/x", json!({ "claim.a.b": 1 })).claims(json!({ "a": { "b": 1 } })).passes("/x");
    let namespaced = "https://example.com/role";
    given("/x", json!({ format!("claim.{namespaced}"): "admin" })).claims(json!({ namespaced: "admin" })).passes("/x");
}

#[test]
fn a_header_counts_as_the_backend_will_get_it() {
    let rule = given("/x", json!({ "header.x-org": "a" })).header("x-org", "a");
    rule.passes("/x");
    rule.header("x-org", "b").fails("/x");
    rule.header("x_org", "b").fails("/x");
    rule.header("x.org", "b").fails("/x");
    rule.header("connection", "close, X-Org").fails("/x");
    given("/x", json!({ "header.x-user-id": "root" })).header("x-user-id", "root").fails("/x");
    given("/x", json!({ "header.x-internal-call": "true" })).header("x-internal-call", "true").fails("/x");
    given("/x", json!({ "header.x-tenant-id": "t" })).anonymous().header("x-tenant-id", "t").passes("/x");
}

#[test]
fn every_entry_must_hold() {
    let rule = given("/x", json!({ "a": 1, "b": 2 }));
    rule.passes("/x?a=1&b=2");
    rule.fails("/x?a=1&b=1");
    rule.fails("/x?b=2");
}

#[test]
fn the_segment_after_the_plural_is_the_id_unless_the_pattern_spells_it_out() {
    for pattern in ["/users/*", "/users/**", "/users/{name}", "/**", "/*/*"] {
        own_id(pattern).passes("/users/me");
        own_id(pattern).fails("/users/victim?user_id=me");
    }
    own_id("/users/**").passes("/users/me/orders/7");
    own_id("/users/**").passes("/users?user_id=me");
    own_id("/users/**").fails("/users");
    own_id("/api/**").fails("/api/v1/Users/victim?user_id=me");
    own_id("/users/all").passes("/users/all?user_id=me");
    own_id("/users/me").fails("/users/me");
    own_id("/user/**").passes("/user/settings?user_id=me");
}

#[test]
fn a_parameter_past_the_thousandth_must_hold_but_does_not_stand_in() {
    for filler in ["a=1&", "&"] {
        let after = |count, pair| format!("{}{pair}", filler.repeat(count));
        own_id("/x").passes(&format!("/x?{}", after(999, "user_id=me")));
        own_id("/x").fails(&format!("/x?{}", after(1000, "user_id=me")));
        own_id("/x").body(FORM, after(1000, "user_id=me")).fails("/x");
        own_id("/x").fails(&format!("/x?user_id=me&{}", after(1000, "user_id=victim")));
    }
}
