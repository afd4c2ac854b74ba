//! What the backend gets under `request_headers`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Trial, under};

fn setting(value: &str) -> Trial {
    under(json!({ "/orgs/{org}": { "request_headers": { "set": { "X-Role": value }, "remove": ["X-Old"] } } }))
}

fn forwarded(trial: &Trial) -> BTreeMap<String, String> {
    trial.explain("/orgs/a%20b?q=1").forwarded.unwrap().headers
}

#[test]
fn every_spelling_of_an_edited_header_is_dropped() {
    let spellings = ["x-role", "x_role", "x.role", "x_old", "x.old", "x-older"];
    let trial = spellings.into_iter().fold(setting("reader"), |trial, name| trial.header(name, "admin"));
    let own: Vec<_> = forwarded(&trial).into_iter().filter(|(name, _)| spellings.contains(&&**name)).collect();
    assert_eq!(own, [("x-older".into(), "admin".into()), ("x-role".into(), "reader".into())]);
}

#[test]
fn placeholders_are_filled_in_and_stay_text() {
    let sent = |template, claim: Value| {
        let trial =
            setting(template).claims(json!({ "c": claim, "permissions": ["p", "q"] })).header("x-role", "admin");
        forwarded(&trial.json(json!({ "b": 7 }))).remove("x-role")
    };
    for (template, claim, expected) in [
        ("{{claim.c}}", json!("lan@example.com"), Some("lan@example.com")),
        ("{{X-User-ID}}/{{ org }}/{{query.q}}/{{body.b}}!", json!(1), Some("me/a b/1/7!")),
        ("{{claim.c}}", json!(["a", 2, "b,admin"]), Some("a,2,b%2Cadmin")),
        ("{{claim.c}}", json!(" Lân\r\nX: y"), Some("%20L%C3%A2n%0D%0AX: y")),
        ("{{X-Permissions}}", json!(1), Some("p,q")),
        (r#"{"a":{"b":"{{claim.c}}"}}"#, json!("x"), Some(r#"{"a":{"b":"x"}}"#)),
        ("{{}} {{nowhere.x}}", json!(1), Some("{{}} {{nowhere.x}}")),
        ("Role {{claim.missing}}", json!(1), None),
        ("{{claim.c}}", json!([]), None),
        ("{{claim.c}}", Value::Null, None),
    ] {
        assert_eq!(sent(template, claim).as_deref(), expected, "{template}");
    }
    setting("{{body.b}}").json(json!({ "b": "x".repeat(17_000) })).gets("/orgs/a", 413);
}

#[test]
fn whatever_follows_the_word_bearer_is_verified_or_refused() {
    let rule =
        Trial { claims: None, ..under(json!({ "/x": { "auth": ["jwt", "api_key"] } })).header("x-api-key", "k") };
    rule.header("authorization", "Basic dTpw").passes("/x");
    for forged in ["Bearer\tforged", "bearerforged", "BEARER,forged", "Bearer\u{a0}forged", "Bearer"] {
        rule.header("authorization", forged).gets("/x", 401);
    }
}
