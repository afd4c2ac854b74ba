//! The issuer's keys: as providers publish them, through rotations and outages.

use std::time::Instant;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};

use super::fixtures::*;
use crate::support::*;

on_both_stores!(a_new_key_costs_one_shared_fetch_and_a_withdrawn_key_ends_its_cached_tokens);

#[tokio::test]
async fn keys_that_cannot_be_used_are_skipped_and_optional_members_may_be_absent() {
    let platform = Platform::new();
    for junk in [json!(7), json!(null), json!({}), json!({ "kty": "RSA", "n": 5 }), json!({ "kty": "AKP", "kid": "q" })]
    {
        platform.issuer.publish(junk);
    }
    let published = |algorithm, changes: fn(&Value) -> Value| {
        let key = SigningKey::generate(algorithm);
        platform.issuer.publish(merged(key.jwk(), changes(&key.jwk())));
        key.sign(&claims(json!({})))
    };
    let padded_with_a_sign_byte = |jwk: &Value| {
        let modulus = BASE64_URL_SAFE_NO_PAD.decode(jwk["n"].as_str().unwrap()).unwrap();
        json!({ "n": BASE64_STANDARD.encode([&[0], &modulus[..]].concat()) })
    };
    let without_kid = platform.issuer.key().sign_with_header(&json!({ "alg": "ES256" }), &claims(json!({})));
    let cases = [
        ("no alg or use", published("PS256", |_| json!({ "alg": null, "use": null })), OK),
        ("no kid in the key", published("ES256", |_| json!({ "kid": null })), OK),
        ("no kid in the token", without_kid, OK),
        ("further members", published("EdDSA", |_| json!({ "x5c": ["AA=="], "key_ops": ["verify"], "nbf": 1 })), OK),
        ("as Java writes it", published("RS256", padded_with_a_sign_byte), OK),
        ("for encryption", published("ES256", |_| json!({ "use": "enc" })), INVALID),
        ("for other operations", published("ES256", |_| json!({ "use": null, "key_ops": ["deriveKey"] })), INVALID),
        ("for another algorithm", published("PS256", |_| json!({ "alg": "RS256" })), INVALID),
        ("on another curve", published("ES256", |_| json!({ "crv": "secp256k1" })), INVALID),
        ("not base64", published("ES256", |_| json!({ "x": "!" })), INVALID),
    ];
    let (gateway, mut table) = (platform.gateway(json!({})).start().await, Table::default());
    for (case, token, wanted) in cases {
        table.row(case, platform.judge(gateway.get("/me").bearer(&token)).await, wanted);
    }
}

async fn a_new_key_costs_one_shared_fetch_and_a_withdrawn_key_ends_its_cached_tokens(platform: Platform) {
    let gateway = platform.gateway(json!({})).start().await;
    let me = |token: &str| gateway.get("/me").bearer(token);
    let (old, fetches) = (platform.token(json!({})), platform.issuer.count());
    assert_eq!(platform.judge(me(&old)).await, OK);

    platform.issuer.rotate();
    platform.issuer.retire_old_keys();
    platform.issuer.slow_down(200);
    all_get(OK, 20, |_| me(&platform.token(json!({})))).await;
    // Subscribing to Redis's events causes a fetch too, which may come this late.
    assert!(platform.issuer.count() <= fetches + 1 + usize::from(platform.redis.is_some()));
    assert_eq!(platform.judge(me(&old)).await, INVALID);
}

#[tokio::test]
async fn unknown_key_ids_cause_a_fetch_at_most_every_five_seconds() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    let (fetches, start) = (platform.issuer.count(), Instant::now());
    let unknown = |_| gateway.get("/me").bearer(&SigningKey::generate("ES256").sign(&claims(json!({}))));
    for _ in 0..5 {
        all_get(INVALID, 10, unknown).await;
    }
    platform.issuer.rotate();
    let token = platform.token(json!({}));
    until_it_gets(OK, || gateway.get("/me").bearer(&token)).await;
    let refetches = (platform.issuer.count() - fetches) as u64;
    assert!((2..=1 + start.elapsed().as_secs() / 5).contains(&refetches), "{refetches} in {:?}", start.elapsed());
}

#[tokio::test]
async fn the_last_good_keys_serve_through_every_kind_of_outage() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).env("JWKS_CACHE_TTL", 0.05).start().await;
    let (me, next_key) = (|token: &str| gateway.get("/me").bearer(token), SigningKey::generate("ES256"));
    let (old, next) = (platform.token(json!({})), next_key.sign(&claims(json!({}))));
    let failures = async || gateway.metric("gateway_jwks_fetches_total", &[("result", "error")]).await;
    for answer in [
        Some(Answer::json(500, json!({ "keys": [] }))),
        Some(Answer::content(200, "text/html", "<h1>Maintenance</h1>")),
        Some(Answer::json(200, json!({ "error": "try later" }))),
        None,
    ] {
        match answer {
            Some(answer) => platform.issuer.answer(answer),
            None => platform.issuer.stop().await,
        }
        let before = failures().await;
        eventually("fetches to fail", async || failures().await >= before + 2.0).await;
        assert_eq!(platform.judge(me(&old)).await, OK);
        assert_eq!(platform.judge(me(&platform.token(json!({})))).await, OK);
        assert_eq!(platform.judge(me(&next)).await, UNAVAILABLE);
        gateway.get("/readyz").await.expect(200);
    }
    platform.issuer.answer(Answer::json(200, json!({ "keys": [next_key.jwk()] })));
    platform.issuer.resume();
    until_it_gets(INVALID, || me(&old)).await;
    assert_eq!(platform.judge(me(&next)).await, OK);
}

#[tokio::test]
async fn an_instance_that_starts_during_an_outage_takes_the_keys_from_redis() {
    let platform = Platform::with_redis().await;
    let _first = platform.gateway(json!({})).start().await;
    let stored = eventually_some("the keys in Redis", async || {
        serde_json::from_str::<Value>(platform.redis().run(&["GET", "jwks:public_key"]).await.as_str()?).ok()
    })
    .await;
    assert_eq!(stored["keys"], json!([platform.issuer.key().jwk()]));
    assert!(!stored["fetched_at"].is_null());
    assert!((500..=600).contains(&platform.redis().run(&["TTL", "jwks:public_key"]).await.as_i64().unwrap()));

    platform.issuer.stop().await;
    let second = platform.gateway(json!({})).start().await;
    assert_eq!(platform.judge(second.get("/me").bearer(&platform.token(json!({})))).await, OK);
}

#[tokio::test]
async fn the_keys_may_be_a_file() {
    let platform = Platform::new();
    let document = || json!({ "keys": [platform.issuer.key().jwk()] }).to_string();
    let setup = platform.gateway(json!({})).file("keys.json", document()).env("JWT_PUBLIC_JWKS_URL", "keys.json");
    let gateway = setup.start().await;
    for _ in 0..2 {
        assert_eq!(platform.judge(gateway.get("/me").bearer(&platform.token(json!({})))).await, OK);
        platform.issuer.rotate();
        gateway.write_file("keys.json", document());
    }
}
