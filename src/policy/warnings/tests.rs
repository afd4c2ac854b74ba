use serde_json::{Value, json};

use super::WarningKind::{self, *};
use super::warnings;
use crate::access::RuleSet;
use crate::config::route_file::fixtures::load;

/// Rules are for GET unless they say otherwise.
fn kinds(mut file: Value) -> Vec<WarningKind> {
    file["defaults"] = json!({ "backend": "app", "method": "GET" });
    warnings(&RuleSet::new(load(file))).into_iter().map(|warning| warning.kind).collect()
}

#[test]
fn a_literal_that_looks_like_a_parameter_has_a_warning() {
    for segment in ["[id]", "[...slug]", "$id", "(id)", "%s", r"\d+", "<id>.json", r"{id}(\d+)"] {
        assert_eq!(kinds(json!({ format!("/a/{segment}"): {} })), [LiteralParameter], "{segment}");
    }
    for segment in ["$metadata", "v1.0", "@me", "items:batchGet", "caf%C3%A9", "%5Bid%5D", ".well-known"] {
        assert_eq!(kinds(json!({ format!("/a/{segment}"): {} })), [], "{segment}");
    }
    assert_eq!(kinds(json!({ "/a/<int:id>": {} })), [AngleParameter]);
    assert_eq!(kinds(json!({ "/a/<id>": {}, "/a/{id}": {} })), [LiteralParameter]);
}

#[test]
fn each_suspect_field_has_its_kind() {
    let needs = |permissions: Value| json!({ "x-required-permission": permissions });
    let set = |edits: &str, value: &str| json!({ edits: { "set": { "X-A": value } } });
    for (rule, kind) in [
        (json!({ "x-condition": { "claim.scope": { "$contains": "read" } } }), ScopeContains),
        (json!({ "any_of": [{ "x-condition": { "claim.scp": { "$contains": "read" } } }] }), ScopeContains),
        (json!({ "x-condition": { "body.a": 1 } }), ImpossibleCondition),
        (json!({ "x-condition": { "header.X-API-Key": "required" } }), ImpossibleCondition),
        (json!({ "any_of": [needs(json!("p")), needs(json!(["p", "q"]))] }), PointlessAlternative),
        (
            json!({ "x-required-permission": "p", "any_of": [needs(json!("q")), needs(json!("p"))] }),
            PointlessAlternative,
        ),
        (json!({ "allow_ips": "10.0.0.0/9", "deny_ips": "10.0.0.0/8" }), NoAddressAdmitted),
        (json!({ "auth": ["api_key"], "cost": 51 }), CostExceedsBurst),
        (
            json!({ "method": "POST", "public": true, "rate_limit": { "rate_per_sec": 1, "shadow": true } }),
            PublicWriteWithoutLimit,
        ),
        (json!({ "allow_ips": "10.0.0.1/8" }), HostBits),
        (set("request_headers", "{claim.email}"), LiteralPlaceholder),
        (set("request_headers", "{{path.id}}"), EmptyPlaceholder),
        (set("request_headers", "${TOKEN}"), UnfilledVariable),
        (json!({ "x-required-permission": "${env:P}" }), UnfilledVariable),
        (set("response_headers", "{{claim.email}}"), ResponsePlaceholder),
        (
            json!({ "method": "PUT", "any_of": [needs(json!("p")), { "x-condition": { "query.a": 1 } }] }),
            WriteWithoutPermission,
        ),
    ] {
        assert_eq!(kinds(json!({ "/a": rule })), [kind], "{rule}");
    }
}

#[test]
fn a_standard_reply_in_an_envelope_gets_a_hint_until_the_rule_decides() {
    for pattern in ["/openapi.json", "/auth/oauth/token", "/.well-known/**"] {
        assert_eq!(kinds(json!({ pattern: {} })), [EnvelopedStandardReply], "{pattern}");
        [true, false].iter().for_each(|on| assert_eq!(kinds(json!({ pattern: { "envelope": on } })), []));
    }
}

#[test]
fn the_usual_uses_of_those_fields_have_none() {
    let own = json!({ "user_id": "{{X-User-ID}}" });
    let file = json!({
        "/users/**": { "x-condition": own },
        "/users/{id}": { "method": "PATCH", "any_of": [{ "x-required-permission": "admin" }, { "x-condition": own }] },
        "/hooks": { "method": "POST", "public": true, "allow_ips": ["192.0.2.0/24", "2001:db8::1"] },
        "/export": { "auth": ["api_key"], "cost": 50 },
        "/report": { "cost": 5000 },
        "/admin/usage": {},
        "/scoped": { "x-condition": { "claim.scope": { "$has": "read" }, "claim.groups": { "$contains": "a" } } },
        "/me": {
            "request_headers": { "set": { "X-Email": "{{claim.email}}" } },
            "response_headers": { "set": { "NEL": r#"{"report_to":{"a":1}}"# } },
        },
    });
    assert_eq!(kinds(file), []);
}
