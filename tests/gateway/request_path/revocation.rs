//! Revoked tokens: the `revoked:` keys, and asking token-service.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::fixtures::*;
use crate::support::*;

on_both_stores!(
    token_service_is_asked_once_about_each_token,
    only_a_clear_answer_from_token_service_counts,
    an_answer_is_trusted_for_the_revocation_ttl,
);

#[tokio::test]
async fn any_value_but_false_means_revoked() {
    let platform = Platform::with_redis().await;
    let (gateway, mut table) = (platform.gateway_with_services().start().await, Table::default());
    for value in ["false", "true", "revoked", r#"{"revoked":false}"#, "", "0", "False"] {
        let (jti, without_jti) = (unique("urn:jti"), platform.token(json!({ "jti": null })));
        for (id, token) in
            [(jti.clone(), platform.token(json!({ "jti": jti }))), (sha256_hex(&without_jti), without_jti)]
        {
            platform.redis().run(&["SET", &format!("revoked:{id}"), value]).await;
            let wanted = if value == "false" { OK } else { REVOKED };
            table.row((id, value), platform.judge(gateway.get("/me").bearer(&token)).await, wanted);
        }
    }
    assert_eq!(platform.token_service.count(), 0);
}

async fn token_service_is_asked_once_about_each_token(platform: Platform) {
    let gateway = platform.gateway_with_services().env("TOKEN_INTROSPECT_TOKEN", "gateway-secret").start().await;
    let [good, bad] = ["good", "bad"].map(|jti| platform.token(json!({ "jti": jti })));
    platform.token_service.deactivate(&bad);
    platform.token_service.slow_down(200);
    for _ in 0..2 {
        all_get(REVOKED, 20, |_| gateway.get("/me").bearer(&bad)).await;
        all_get(OK, 20, |_| gateway.get("/me").bearer(&good).header("x-trace-id", "trace-1")).await;
    }
    let expired = platform.token(json!({ "exp": 1 }));
    assert_eq!(platform.judge(gateway.get("/me").bearer(&expired)).await, EXPIRED);
    assert_eq!(platform.token_service.count(), 2);

    let asked = platform.token_service.last();
    assert_eq!((&*asked.method, &*asked.target, asked.json()), ("POST", "/introspect", json!({ "token": good })));
    assert_eq!(
        ["authorization", "content-type", "x-tenant-id", "x-request-id"].map(|name| asked.header(name)),
        ["Bearer gateway-secret", "application/json", "t1", "trace-1"].map(Some)
    );
    if let Some(redis) = &platform.redis {
        assert_eq!(redis.run(&["GET", "revoked:good"]).await, "false");
        assert!((120..=180).contains(&redis.run(&["TTL", "revoked:good"]).await.as_i64().unwrap()));
        assert_eq!(redis.run(&["GET", "revoked:bad"]).await, "true");
        assert!(redis.run(&["TTL", "revoked:bad"]).await.as_i64().unwrap() > 3500, "it outlasts the token");
    }
}

async fn only_a_clear_answer_from_token_service_counts(platform: Platform) {
    let (gateway, mut table) = (platform.gateway_with_services().start().await, Table::default());
    for (status, body, wanted) in [
        (200, r#"{"active":true}"#, OK),
        (200, r#"{"meta":{},"data":{"active":true}}"#, OK),
        (200, r#"{"active":false}"#, REVOKED),
        (200, r#"{"data":{"active":false}}"#, REVOKED),
        (200, r#"{"active":true,"data":{"active":false}}"#, REVOKED),
        (200, r#"{"active":"false"}"#, UNAVAILABLE),
        (200, "{}", UNAVAILABLE),
        (200, "<html>", UNAVAILABLE),
        (401, r#"{"active":false}"#, UNAVAILABLE),
        (500, r#"{"active":true}"#, UNAVAILABLE),
    ] {
        let token = platform.token(json!({}));
        platform.token_service.answer(Answer::json(status, body));
        table.row((status, body), platform.judge(gateway.get("/me").bearer(&token)).await, wanted);

        platform.token_service.answer(Answer::json(200, r#"{"active":true}"#));
        let afterwards = if wanted == REVOKED { REVOKED } else { OK };
        table.row((status, body, "then active"), platform.judge(gateway.get("/me").bearer(&token)).await, afterwards);
    }
}

async fn an_answer_is_trusted_for_the_revocation_ttl(platform: Platform) {
    let gateway = platform.gateway_with_services().env("REVOCATION_TTL", 1).start().await;
    let token = platform.token(json!({}));
    assert_eq!(platform.judge(gateway.get("/me").bearer(&token)).await, OK);
    platform.token_service.deactivate(&token);
    sleep_ms(1100).await;
    assert_eq!(platform.judge(gateway.get("/me").bearer(&token)).await, REVOKED);
}

#[tokio::test]
async fn a_late_answer_of_active_never_overwrites_a_revocation() {
    let platform = Platform::with_redis().await;
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({ "jti": "raced" }));
    platform.token_service.slow_down(1200);
    let in_flight = tokio::spawn(gateway.get("/me").bearer(&token).into_future());
    eventually("the question", async || platform.token_service.count() == 1).await;

    platform.redis().run(&["SET", "revoked:raced", "revoked"]).await;
    sleep_ms(1000).await;
    assert_eq!(verdict(&gateway.get("/me").bearer(&token).await), REVOKED);
    in_flight.await.unwrap();
    assert_eq!(platform.redis().run(&["GET", "revoked:raced"]).await, "revoked");
    assert_eq!(platform.judge(gateway.get("/me").bearer(&token)).await, REVOKED);
}

/// The same token with the signature `(r, n - s)` in place of `(r, s)`.
fn twin(token: &str, order: &str) -> String {
    let (message, signature) = token.rsplit_once('.').unwrap();
    let mut signature = BASE64_URL_SAFE_NO_PAD.decode(signature).unwrap();
    let mut carry = 1;
    for (s, n) in signature.iter_mut().rev().zip(hex::decode(order).unwrap().into_iter().rev()) {
        [carry, *s] = (u16::from(n) + u16::from(!*s) + u16::from(carry)).to_be_bytes();
    }
    format!("{message}.{}", base64url(&signature))
}

#[tokio::test]
async fn rewriting_its_signature_does_not_save_a_revoked_token_without_jti() {
    let platform = Platform::with_redis().await;
    let [p256, p384] = ["ES256", "ES384"].map(SigningKey::generate);
    platform.issuer.publish(p256.jwk());
    platform.issuer.publish(p384.jwk());
    let gateway = platform.gateway_with_services().start().await;
    let mut twins = Vec::new();
    for (key, order) in [
        (p256, "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"),
        (p384, "ffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973"),
    ] {
        let [written, announced] = [(); 2].map(|()| key.sign(&claims(json!({ "jti": null }))));
        let pair = [&written, &announced].map(|token| twin(token, order));
        for twin in &pair {
            assert_eq!(platform.judge(gateway.get("/me").bearer(twin)).await, OK);
        }
        announce(&gateway, json!({ "event": "token.revoked", "jti": sha256_hex(&announced) })).await;
        assert_eq!(platform.judge(gateway.get("/me").bearer(&pair[1])).await, REVOKED);
        platform.redis().run(&["SET", &format!("revoked:{}", sha256_hex(&written)), "true"]).await;
        until_it_gets(REVOKED, || gateway.get("/me").bearer(&pair[0])).await;
        twins.extend(pair);
    }
    all_get(REVOKED, twins.len(), |n| gateway.get("/me").bearer(&twins[n])).await;

    platform.redis().stop();
    sleep_ms(1000).await;
    all_get(REVOKED, twins.len(), |n| gateway.get("/me").bearer(&twins[n])).await;
    let new = platform.token(json!({ "jti": null }));
    assert_eq!(platform.judge(gateway.get("/me").bearer(&new)).await, OK, "token-service vouches for it");
}
