//! What a kept refusal must never hold.

use super::*;

#[tokio::test]
async fn nothing_that_a_client_sent_is_in_an_answer_or_in_redis() {
    let (backend, issuer, redis) = (Backend::echo(), Issuer::start(), Redis::start().await);
    let body = json!({
        "type": "object", "required": ["total"], "additionalProperties": false,
        "properties": {
            "total": { "type": "integer" }, "kind": { "enum": ["a"] },
            "cards": { "additionalProperties": { "type": "integer" }, "propertyNames": { "maxLength": 3 } },
        },
    });
    let query = json!({ "type": "object", "additionalProperties": { "type": "integer" } });
    let rules = json!({
        "/token": { "token_from": ["header", "cookie:session", "query:token"], "x-required-permission": "none" },
        "/body": { "x-condition": { "body.kind": "plain" } },
        "/query": { "x-condition": { "query.kind": { "$in": ["plain"] } } },
        "/header": { "x-condition": { "header.X-Hook": "SECRET-shared" } },
        "/hook": { "x-condition": { "query.kind": "SECRET-shared" } },
        "/unequal": { "x-condition": { "body.kind": { "$ne": "SECRET-body" } } },
        "/claim": { "x-condition": { "claim.email": "a@example.com" } },
        "/pair": { "x-condition": { "body.kind": "{{query.kind}}" } },
        "/passed": { "x-condition": { "query.kind": "SECRET-query", "body.total": 1 } },
        "/either": { "any_of": [{ "x-condition": { "kind": "plain" } }, { "x-condition": { "header.X-Hook": "b" } }] },
        "/valid-body": { "validate": { "body": body } },
        "/valid-query": { "validate": { "query": query } },
    });
    let setup =
        || Gateway::with_routes(merged(simple_routes(&backend), rules.clone())).issuer(&issuer).redis(&redis).admin();
    let (first, second) = (setup().start().await, setup().start().await);
    let token = issuer.token(json!({ "email": "SECRET-claim" }));
    let post = |path: &str| {
        let headers = [("x-hook", "SECRET-header"), ("cookie", "other=SECRET-cookie"), ("user-agent", "SECRET-agent")];
        let body = json!({ "kind": "SECRET-body", "SECRET-key": 1, "cards": { "SECRET-card": "SECRET-value" } });
        first.post(&format!("{path}?kind=SECRET-query&SECRET-name")).headers(&headers).json(body)
    };
    let mut calls = vec![
        post("/nowhere").bearer(&token),
        post("/token").bearer("SECRET-token"),
        post("/guarded").api_key("SECRET-api-key"),
        first.get("/token").header("cookie", &format!("session={token}")),
        first.get(&format!("/token?token={token}")),
        post("/valid-body").bearer(&token).body("{\"SECRET-broken"),
    ];
    let paths = "/token /body /query /header /hook /unequal /claim /pair /passed /either /valid-query /valid-body";
    calls.extend(paths.split(' ').map(|path| post(path).bearer(&token)));

    let mut answers = Vec::new();
    let mut monitor = redis.monitor().await;
    for call in calls {
        answers.push(kept(&second, &call.await).await);
    }
    let published: Vec<_> = monitor.commands().await.into_iter().filter(|line| line.contains("\"PUBLISH\"")).collect();
    assert!(published.iter().any(|line| line.contains("rbac.condition_failed")));
    for text in answers.iter().map(Value::to_string).chain(published) {
        assert!(!text.contains("SECRET") && token.split('.').all(|part| !text.contains(part)), "{text}");
    }
    let invalid = steps(answers.last().unwrap()).join("\n");
    for words in ["\"total\" is a required property", "kind: the value is not", "inside cards", "does not allow"] {
        assert!(invalid.contains(words), "{words}: {invalid}");
    }
}

#[tokio::test]
async fn a_refusal_is_small_whatever_the_request_and_the_rule() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let (held, choices): (Vec<_>, Vec<_>) = (0..200).map(|n| (format!("p{n}"), format!("{n:é>100}"))).unzip();
    let rule = json!({ "x-required-permission": held, "x-condition": { "query.kind": { "$in": choices } } });
    let routes = merged(simple_routes(&backend), json!({ "/long/**": rule }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let call = gateway.request(&"M".repeat(5000), &format!("/long/{}", "x".repeat(6000)));
    let kept = kept(&gateway, call.bearer(&issuer.token(json!({ "permissions": held }))).await.expect(403)).await;
    assert!(kept.to_string().len() < 4096, "{kept}");
    assert!(steps(&kept).last().unwrap().starts_with("fail condition: The condition on `query.kind`"), "{kept}");
}
