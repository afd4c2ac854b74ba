//! Mistakes in `issuers`, and in the fields of a rule that say which credentials it takes.

use serde_json::{Value, json};

use crate::config::route_file::{DefaultIssuer, Document, Environment};

fn messages(default: DefaultIssuer, entries: &Value, rule: &Value) -> Vec<String> {
    let entry = |(name, fields): (&String, &Value)| {
        let mut entry = json!({ "issuer": format!("https://{name}.test"), "audience": "app" });
        entry.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        (name.clone(), entry)
    };
    let issuers = Value::from_iter(entries.as_object().unwrap().iter().map(entry));
    let file = json!({ "issuers": issuers, "defaults": { "backend": "app" }, "/a": rule });
    let environment =
        Environment { variable: &|_| Some("http://app.test".into()), default_issuer: default, is_offline: false };
    let problems = crate::config::route_file::load(&Document::json(file.to_string().as_bytes()), &environment).err();
    problems.into_iter().flat_map(|problems| problems.list).map(|problem| problem.message).collect()
}

#[track_caller]
fn expect(default: DefaultIssuer, entries: Value, rule: Value, wanted: Option<&str>) {
    let found = messages(default, &entries, &rule);
    let is_as_wanted = wanted.map_or(found.is_empty(), |part| matches!(&found[..], [only] if only.contains(part)));
    assert!(is_as_wanted, "{entries} {rule}: {found:?}");
}

#[test]
fn each_mistake_in_an_entry_is_named() {
    let per_tenant = "https://id.test/{tenant}";
    for (fields, wanted) in [
        (json!({ "audience": true }), "or false to skip the check"),
        (json!({ "audience": [] }), "at least one audience"),
        (json!({ "issuer": per_tenant }), "needs `jwks_url` or `tenants`"),
        (json!({ "issuer": per_tenant, "tenants": ["a/b"] }), "cannot stand for `{tenant}`"),
        (json!({ "issuer": "https://id.test/{tenantid}" }), "the only placeholder"),
        (json!({ "issuer": "no-url" }), "add `jwks_url`"),
        (json!({ "jwks_url": "https://id.test/{tenant}/keys" }), "no token may choose a URL"),
        (json!({ "jwks_url": "ftp://id.test/keys" }), "expected an http:// or https:// URL, or a file"),
        (json!({ "tenant": "a", "tenants": ["b"] }), "leaves out `tenant`"),
        (json!({ "claims": { "permission": "scope" } }), "did you mean `permissions`?"),
        (json!({ "claims": { "user": "a.{tenant}" } }), "only in the place of `permissions`"),
        (json!({ "claims": { "permissions": "*.*" } }), "at most one `*`"),
        (json!({ "require": { "azp": "{{X-Client}}" } }), "the only placeholders in `require` are claims"),
        (json!({ "require": { "/a/b": 1 } }), "not a JSON pointer"),
        (json!({ "introspection": { "url": "/introspect" } }), "expected an http:// or https:// URL"),
        (json!({ "introspection": { "url": "https://id.test", "client_secret": "s" } }), "`client_id` is missing"),
        (json!({ "user_prefix": "cert|x" }), "client certificates"),
    ] {
        expect(None, json!({ "one": fields }), json!({}), Some(wanted));
    }
    expect(None, json!({ "a:b": { "issuer": "https://id.test" } }), json!({}), Some("an issuer's name is"));
    expect(None, json!({ "default": {} }), json!({}), Some("give this one another name"));
}

#[test]
fn a_secret_is_in_no_message() {
    let entries =
        json!({ "one": { "introspection": { "url": "https://id.test", "client_id": "c", "client_secret": 31337 } } });
    assert_eq!(messages(None, &entries, &json!({})), ["expected `client_secret` as text in quotes"]);
}

#[test]
fn with_several_issuers_a_rule_must_list_its_own() {
    let (one, two) = (json!({ "a": { "user_prefix": "" } }), json!({ "a": {}, "b": { "user_prefix": "b|" } }));
    let unlisted = Some("list its `issuers`");
    expect(None, one.clone(), json!({}), None);
    expect(Some(&[]), one.clone(), json!({}), unlisted);
    expect(None, one, json!([{ "method": "GET" }, { "method": "PUT", "issuers": "default" }]), unlisted);
    expect(None, two.clone(), json!({}), unlisted);
    expect(None, two.clone(), json!({ "auth": "api_key" }), None);
    expect(None, two, json!({ "issuers": ["a", "bb"] }), Some("unknown issuer `bb`"));
}

#[test]
fn of_issuers_that_could_share_a_tenant_all_but_one_state_a_prefix() {
    let (rule, shared) = (json!({ "issuers": "a" }), Some("could share a tenant"));
    for (a, b, wanted) in [
        (json!({}), json!({}), shared),
        (json!({ "tenant": "x" }), json!({}), shared),
        (json!({}), json!({ "tenants": ["x"] }), shared),
        (json!({ "tenant": "x" }), json!({ "tenants": ["y", "x"] }), shared),
        (json!({ "tenant": "x" }), json!({ "tenants": ["y"] }), None),
        (json!({}), json!({ "user_prefix": "" }), None),
    ] {
        expect(None, json!({ "a": a, "b": b }), rule.clone(), wanted);
    }
    expect(Some(&[]), json!({ "a": { "tenant": "x" } }), rule, shared);
}

#[test]
fn a_token_can_belong_to_only_one_issuer() {
    let twins = json!({ "a": {}, "b": { "issuer": "https://a.test", "user_prefix": "" } });
    expect(None, twins, json!({ "issuers": "a" }), Some("`a` has the issuer `https://a.test` too"));
    let listed = ["https://a.test".to_owned()];
    expect(
        Some(&listed),
        json!({ "a": { "user_prefix": "" } }),
        json!({ "issuers": "a" }),
        Some("`default` has the issuer"),
    );
    let opaque = json!({ "user_prefix": "", "introspection": { "url": "https://id.test", "opaque": true } });
    expect(None, json!({ "a": opaque, "b": opaque }), json!({ "issuers": "a" }), None);
    expect(None, json!({ "a": opaque, "b": opaque }), json!({ "issuers": ["a", "b"] }), Some("a rule has at most one"));
}

#[test]
fn each_mistake_in_a_rules_credentials_is_named() {
    let (admin, open) =
        (json!({ "x-required-permission": "admin" }), json!({ "x-condition": { "query.draft": false } }));
    for (rule, wanted) in [
        (json!({ "token_from": "cookie" }), "did you mean `cookie:NAME`?"),
        (json!({ "token_from": "query:" }), "is not a name"),
        (json!({ "token_from": [] }), "at least one place"),
        (json!({ "token_from": "header:X-User-ID" }), "cannot hold a credential"),
        (json!({ "token_from": "header:X-API-Key" }), "is for API keys"),
        (json!({ "token_from": "cookie:s", "public": true }), "the rule is `public`"),
        (json!({ "issuers": "default", "auth": "api_key" }), "`auth` lacks `jwt`"),
        (json!({ "api_key_header": "X-Key" }), "`auth` lacks `api_key`"),
        (json!({ "api_key_header": "authorization", "auth": ["jwt", "api_key"] }), "takes tokens too"),
        (
            json!({ "api_key_header": "X-K", "token_from": "header:x-k", "auth": ["jwt", "api_key"] }),
            "takes tokens too",
        ),
        (json!({ "optional_auth": true, "public": true }), "cannot have `optional_auth`"),
        (json!({ "optional_auth": true, "x-required-permission": "p" }), "cannot require a permission"),
        (json!({ "optional_auth": true, "any_of": [admin] }), "cannot require a permission"),
    ] {
        expect(None, json!({}), rule, Some(wanted));
    }
    expect(None, json!({}), json!({ "optional_auth": true, "any_of": [admin, open] }), None);
}
