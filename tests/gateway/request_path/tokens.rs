//! Which tokens are accepted.

use aws_lc_rs::hmac;

use super::fixtures::*;
use crate::support::*;

on_both_stores!(registered_claims_are_checked, the_user_and_tenant_go_by_several_names);

async fn registered_claims_are_checked(platform: Platform) {
    let setup = platform.gateway(json!({})).env("JWT_LEEWAY", 600);
    let setup = setup.env("JWT_ISSUER", format!("second, {ISSUER}")).env("JWT_AUDIENCE", format!("{AUDIENCE},mobile"));
    let (gateway, now, mut table) = (setup.start().await, unix_now(), Table::default());
    for (changes, wanted) in [
        (json!({}), OK),
        (json!({ "exp": null }), INVALID),
        (json!({ "exp": "never" }), INVALID),
        (json!({ "exp": now - 300 }), OK),
        (json!({ "exp": now - 601 }), EXPIRED),
        (json!({ "exp": -1 }), EXPIRED),
        (json!({ "exp": now as f64 + 100.5 }), OK),
        (json!({ "exp": 1e300 }), OK),
        (json!({ "nbf": now + 300 }), OK),
        (json!({ "nbf": now + 900 }), INVALID),
        (json!({ "iss": "second" }), OK),
        (json!({ "iss": null }), INVALID),
        (json!({ "iss": format!("{ISSUER}/") }), INVALID),
        (json!({ "iss": [ISSUER] }), INVALID),
        (json!({ "aud": "mobile" }), OK),
        (json!({ "aud": ["billing", AUDIENCE] }), OK),
        (json!({ "aud": null }), INVALID),
        (json!({ "aud": [] }), INVALID),
        (json!({ "aud": "billing" }), INVALID),
        (json!({ "jti": null }), OK),
        (json!({ "sub": null }), INVALID),
        (json!({ "sub": "u1\r\nX-Internal-Call: true" }), INVALID),
        (json!({ "sub": " u1" }), INVALID),
        (json!({ "tenant": ["t1", "t2"] }), INVALID),
    ] {
        let token = platform.token(changes.clone());
        for cache in ["cold", "warm"] {
            table.row((&changes, cache), platform.judge(gateway.get("/me").bearer(&token)).await, wanted);
        }
    }
    let large = platform.token(json!({ "groups": "g".repeat(8 << 10) }));
    table.row("over 8 KiB", platform.judge(gateway.get("/me").bearer(&large)).await, OK);
}

async fn the_user_and_tenant_go_by_several_names(platform: Platform) {
    let (gateway, mut table) = (platform.gateway(json!({})).start().await, Table::default());
    for (changes, user, tenant) in [
        (json!({ "sub": null, "user_id": "u2" }), "u2", Some("t1")),
        (json!({ "user_id": "u2" }), "u1", Some("t1")),
        (json!({ "sub": 42, "tenant": 7 }), "42", Some("7")),
        (json!({ "sub": "auth0|Lân:1" }), "auth0|Lân:1", Some("t1")),
        (json!({ "tenant": null, "tenant_id": "t2" }), "u1", Some("t2")),
        (json!({ "tenant": null, "tid": "t3" }), "u1", Some("t3")),
        (json!({ "tenant": null }), "u1", None),
    ] {
        gateway.get("/me").bearer(&platform.token(changes.clone())).await.expect(200);
        let seen = platform.backend.last();
        table.row(changes, (seen.header("x-user-id"), seen.header("x-tenant-id")), (Some(user), tenant));
    }
}

#[tokio::test]
async fn every_asymmetric_algorithm_is_accepted_and_its_signature_checked() {
    let (platform, keys) = (Platform::new(), ALGORITHMS.map(SigningKey::generate));
    keys.iter().for_each(|key| platform.issuer.publish(key.jwk()));
    let (gateway, mut table) = (platform.gateway(json!({})).start().await, Table::default());
    for (algorithm, key) in ALGORITHMS.iter().zip(&keys) {
        let (token, other) = (key.sign(&claims(json!({}))), key.sign(&claims(json!({ "sub": "root" }))));
        let spliced = format!("{}.{}", other.rsplit_once('.').unwrap().0, token.rsplit_once('.').unwrap().1);
        table.row(algorithm, platform.judge(gateway.get("/me").bearer(&token)).await, OK);
        table.row((algorithm, "other claims"), platform.judge(gateway.get("/me").bearer(&spliced)).await, INVALID);
    }
}

#[tokio::test]
async fn a_token_that_the_issuer_did_not_sign_is_invalid() {
    let (platform, other_issuer) = (Platform::new(), Issuer::start());
    platform.issuer.publish(json!({ "kty": "oct", "kid": "shared", "alg": "HS256", "k": base64url(b"secret") }));
    let gateway = platform.gateway(json!({})).start().await;
    let (key, stranger, claims) = (platform.issuer.key(), other_issuer.key(), claims(json!({})));
    let header = |changes| merged(json!({ "alg": "ES256", "kid": key.kid }), changes);
    let unsigned = |algorithm: &str| signing_input(&header(json!({ "alg": algorithm })), &claims) + ".";
    let with_hmac = |kid: &str, secret: &[u8]| {
        let input = signing_input(&json!({ "alg": "HS256", "kid": kid }), &claims);
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), input.as_bytes());
        format!("{input}.{}", base64url(tag.as_ref()))
    };
    let by_stranger = |changes| stranger.sign_with_header(&header(changes), &claims);
    let (good, mut table) = (key.sign(&claims), Table::default());
    gateway.get("/me").bearer(&good).await.expect(200);
    for (case, token) in [
        ("none", unsigned("none")),
        ("None", unsigned("None")),
        ("no signature", unsigned("ES256")),
        ("HMAC with a published secret", with_hmac("shared", b"secret")),
        ("HMAC with the public key", with_hmac(&key.kid, key.jwk().to_string().as_bytes())),
        ("another key under a known id", by_stranger(json!({}))),
        ("another key under no id", by_stranger(json!({ "kid": null }))),
        ("its own key inside", by_stranger(json!({ "kid": stranger.kid, "jwk": stranger.jwk() }))),
        ("its own JWKS", by_stranger(json!({ "kid": stranger.kid, "jku": other_issuer.jwks_url() }))),
        ("expired as well", stranger.sign(&merged(claims.clone(), json!({ "exp": 1 })))),
        ("another algorithm", key.sign_with_header(&header(json!({ "alg": "ES384" })), &claims)),
        ("a critical extension", key.sign_with_header(&header(json!({ "crit": ["x"], "x": 1 })), &claims)),
        ("claims that are a list", key.sign(&json!([unix_now() + 60, 0, ISSUER, AUDIENCE]))),
        ("cut short", good[..good.len() - 4].to_owned()),
        ("a fourth part", format!("{good}.AAAA")),
        ("opaque", "2YotnFZFEjr1zCsicMWpAA".to_owned()),
        ("dots", "..".to_owned()),
    ] {
        table.row(case, platform.judge(gateway.get("/me").bearer(&token)).await, INVALID);
    }
    assert_eq!(other_issuer.connections(), 0);
}

#[tokio::test]
async fn the_token_comes_from_one_bearer_header() {
    let platform = Platform::new();
    let (gateway, token) = (platform.gateway(json!({})).start().await, platform.token(json!({})));
    let (name, mut table) = ("authorization", Table::default());
    let cases: [(Headers, _); 8] = [
        (&[(name, &format!("bearer {token}"))], OK),
        (&[(name, &format!("BEARER   {token}"))], OK),
        (&[], NO_TOKEN),
        (&[(name, "Bearer")], NO_TOKEN),
        (&[(name, &token)], NO_TOKEN),
        (&[(name, "Basic dTE6cHc=")], NO_TOKEN),
        (&[("x-api-key", &token), ("cookie", &format!("access_token={token}"))], NO_TOKEN),
        (&[(name, &format!("Bearer {token}")), (name, "Bearer another")], INVALID),
    ];
    for (headers, wanted) in cases {
        table.row(headers, platform.judge(gateway.get("/me").headers(headers)).await, wanted);
    }
    table.row("in the query", platform.judge(gateway.get(&format!("/me?access_token={token}"))).await, NO_TOKEN);
    table.row("on a public route", platform.judge(gateway.get("/open").bearer("junk")).await, OK);
}

#[tokio::test]
async fn a_cached_token_still_expires() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).env("JWT_LEEWAY", 0).start().await;
    let (token, expiry) = eventually_some("a token that is used in time", async || {
        let expiry = unix_now() + 2;
        let token = platform.token(json!({ "exp": expiry }));
        (gateway.get("/me").bearer(&token).await.status == 200).then_some((token, expiry))
    })
    .await;
    eventually("the expiry time", async || unix_now() >= expiry).await;
    assert_eq!(platform.judge(gateway.get("/me").bearer(&token)).await, EXPIRED);
}
