//! Alternatives, addresses, operators and the settings that turn a check off.

use serde_json::{Value, json};

use super::{compare, expect_gain, expect_quiet, needs, with_condition};

/// The way from `strict` to `loose` is one gain that its example proves, and the way back is quiet.
#[track_caller]
fn expect_loosening(strict: Value, loose: Value) {
    let found = compare(&strict, &loose);
    assert!(matches!(&found.gains[..], [gain] if gain.confirmed), "{strict} to {loose}: {}", json!(found));
    expect_quiet(&loose, &strict);
}

fn rule(fields: Value) -> Value {
    json!({ "/users/{id}": fields })
}

#[test]
fn a_new_or_weaker_member_is_a_gain() {
    let (admin, own) = (needs("admin"), json!({ "x-condition": { "user_id": "{{X-User-ID}}" } }));
    let own_with_permission = json!({ "x-required-permission": "p", "x-condition": own["x-condition"] });
    let any_of = |members: &[&Value]| rule(json!({ "any_of": members }));
    expect_loosening(rule(admin.clone()), any_of(&[&admin, &own]));
    expect_loosening(any_of(&[&admin, &own_with_permission]), any_of(&[&admin, &own]));
    expect_loosening(any_of(&[&admin, &own]), rule(json!({})));
    expect_quiet(&any_of(&[&admin, &own]), &any_of(&[&own, &admin]));
    expect_quiet(&any_of(&[&own_with_permission]), &rule(own_with_permission.clone()));
}

#[test]
fn a_wider_address_list_is_a_gain_from_a_new_address() {
    let [allow, deny] = ["allow_ips", "deny_ips"].map(|field| move |ranges: &[&str]| rule(json!({ field: ranges })));
    expect_loosening(allow(&["10.0.0.0/9"]), allow(&["10.0.0.0/8"]));
    expect_loosening(allow(&["10.0.0.0/8"]), allow(&["10.0.0.0/8", "2001:db8::/32"]));
    expect_loosening(deny(&["10.0.0.0/8"]), deny(&["10.0.0.0/9"]));
    expect_loosening(allow(&["10.0.0.0/8"]), deny(&["192.0.2.0/24"]));
    expect_loosening(deny(&["10.0.0.1"]), rule(json!({})));
    expect_quiet(&allow(&["10.0.0.0/9", "10.128.0.0/9"]), &allow(&["10.0.0.0/8"]));

    let gains = compare(&allow(&["10.0.0.1"]), &allow(&["10.0.0.1", "10.0.0.7"])).gains;
    assert_eq!(gains[0].example.client_ip, "10.0.0.7".parse().ok());
}

#[test]
fn a_looser_operator_is_a_gain() {
    for (strict, loose) in [
        (json!({ "$has": ["a", "b"] }), json!({ "$has": "a" })),
        (json!({ "$has": ["a", "b"] }), json!({ "$has_any": ["a", "b"] })),
        (json!({ "$has_any": ["a"] }), json!({ "$has_any": ["a", "b"] })),
        (json!({ "$has": "read" }), json!({ "$contains": "read" })),
        (json!({ "$ne": "owner" }), json!({ "$ne": "owner", "$optional": true })),
        (json!({ "$in": ["a"], "$optional": true }), json!({ "$ne": "owner", "$optional": true })),
        (json!(false), json!({ "$ne": true })),
    ] {
        for field in ["claim.scope", "body.v", "v"] {
            expect_loosening(with_condition(field, &strict), with_condition(field, &loose));
        }
    }
    expect_loosening(with_condition("role", &json!({ "$ne": "owner", "$optional": true })), rule(json!({})));
}

#[test]
fn minding_letter_case_is_a_gain_where_a_spelling_was_refused() {
    let old = json!({ "/**": { "public": true }, "/admin/**": {} });
    let mut new = old.clone();
    new["path_case"] = "sensitive".into();
    expect_gain(old.clone(), new.clone(), "GET /ADMIN", "authentication, in another letter case");
    expect_quiet(&new, &old);
    expect_quiet(&json!({ "/admin/**": {} }), &json!({ "/admin/**": {}, "path_case": "sensitive" }));
}

#[test]
fn allowing_method_override_is_a_gain_where_another_method_asks_more() {
    let with = |allows| {
        let post = json!({ "method": "POST", "allow_method_override": allows });
        json!({ "/a": [post, { "method": "DELETE", "x-required-permission": "p" }] })
    };
    expect_gain(with(false), with(true), "POST /a?_method=DELETE", "the permission p, for `_method=DELETE`");
    expect_quiet(&with(true), &with(false));
    expect_quiet(&json!({ "/a": {} }), &json!({ "/a": { "allow_method_override": true } }));
}
