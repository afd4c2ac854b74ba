//! When what the live file found out about a credential holds under the candidate.

use super::*;

#[tokio::test]
async fn a_credential_that_was_never_verified_is_unknown() {
    let scene = Scene::start(json!({ "/a": public() }), json!({ "/a": { "auth": ["jwt", "api_key"] } })).await;
    scene.expect_unknown(scene.gateway.get("/a").bearer(&scene.token("ann", &[])), 200, "token").await;
    scene.expect_unknown(scene.gateway.get("/a").api_key("some-key"), 200, "api_key").await;
}

#[tokio::test]
async fn a_refused_token_stays_refused_where_one_is_needed() {
    let scene = Scene::start(json!({ "/**": {} }), json!({ "/stricter": needs("p"), "/open": public() })).await;
    scene.redis.run(&["SET", "revoked:gone", "true"]).await;
    let (revoked, expired) = (json!({ "jti": "gone" }), json!({ "exp": unix_now() - 600 }));
    for token in [scene.issuer.token(revoked), scene.issuer.token(expired), "made-up".into()] {
        scene.expect(scene.gateway.get("/stricter").bearer(&token), 401, "same").await;
        scene.expect(scene.gateway.get("/open").bearer(&token), 401, "would_admit").await;
    }
}

#[tokio::test]
async fn a_token_is_known_wherever_the_candidate_finds_the_same_one() {
    let from = |places: &[&str]| json!({ "token_from": places });
    let scene = Scene::start(
        json!({ "/a": from(&["cookie:s"]), "/b": from(&["query:t"]), "/c": {} }),
        json!({ "/a": {}, "/b": from(&["header", "query:t"]), "/c": from(&["cookie:s", "header"]) }),
    )
    .await;
    let (token, other) = (scene.token("ann", &[]), scene.token("bob", &[]));
    let with_cookie = |path, token| scene.gateway.get(path).header("cookie", &format!("s={token}"));
    scene.expect(with_cookie("/a", &token), 200, "would_refuse").await;
    scene.expect(scene.gateway.get("/a").bearer(&token), 401, "unknown").await;
    scene.expect(scene.gateway.get(&format!("/b?t={token}")), 200, "same").await;
    scene.expect(with_cookie("/c", &token).bearer(&token), 200, "same").await;
    scene.expect_unknown(with_cookie("/c", &other).bearer(&token), 200, "token").await;
}

#[tokio::test]
async fn a_key_is_known_with_its_permissions_though_it_is_never_forwarded() {
    let keyed = |fields| merged(json!({ "auth": "api_key" }), fields);
    let elsewhere = keyed(json!({ "api_key_header": "X-Key" }));
    let scene = Scene::start(
        json!({ "/**": keyed(json!({})) }),
        json!({ "/held": keyed(needs("p")), "/lacked": keyed(needs("q")), "/moved": elsewhere }),
    )
    .await;
    let key = json!({ "tenant_id": "t1", "tier": "paid", "permissions": ["p"] });
    let made = scene.gateway.admin("POST", "/admin/keys").json(key).await.data();
    let get = |path| scene.gateway.get(path).api_key(made["key"].as_str().unwrap());
    scene.expect(get("/held"), 200, "same").await;
    let reply = scene.expect(get("/lacked"), 200, "would_refuse").await;
    assert_eq!(scene.example(&reply).await["tenant_id"], "t1");
    scene.expect(get("/moved"), 200, "would_refuse").await;
    scene.expect_unknown(get("/moved").header("x-key", "another"), 200, "api_key").await;
    scene.expect(scene.gateway.get("/held").api_key("made-up"), 401, "same").await;
}

#[tokio::test]
async fn a_named_tenant_comes_with_its_permissions() {
    let scene = Scene::start(json!({ "/a": {} }), json!({ "/a": needs("p") })).await;
    scene.user_sub.grant("u1", "t2", &["p"]);
    scene.user_sub.grant("u1", "t3", &["q"]);
    let token = scene.issuer.token(json!({ "tenant": null }));
    let naming = |tenant| scene.gateway.get("/a").bearer(&token).header("x-tenant-id", tenant);
    scene.expect(naming("t2"), 200, "same").await;
    scene.expect(naming("t4"), 403, "same").await;
    let example = scene.example(&scene.expect(naming("t3"), 200, "would_refuse").await).await;
    assert_eq!([&example["user_id"], &example["tenant_id"]], ["u1", "t3"]);
}

#[tokio::test]
async fn a_token_holds_only_under_an_unchanged_entry() {
    let partner = Issuer::start();
    let entry = |name: &str, audience| {
        let (iss, prefix) = (format!("https://{name}.test"), format!("{name}|"));
        json!({ "issuer": iss, "audience": audience, "jwks_url": partner.jwks_url(), "user_prefix": prefix })
    };
    let file = |audience, narrow: &[&str]| {
        json!({
            "issuers": { "kept": entry("kept", AUDIENCE), "changed": entry("changed", audience) },
            "/all": { "issuers": ["default", "kept", "changed"] }, "/narrow": { "issuers": narrow },
        })
    };
    let scene = Scene::start(file(AUDIENCE, &["kept"]), file("other", &["default"])).await;
    let of = |name| partner.token(json!({ "iss": format!("https://{name}.test") }));
    let (get, usual) = (|path, token: &str| scene.gateway.get(path).bearer(token), scene.token("ann", &[]));
    scene.expect(get("/all", &usual), 200, "same").await;
    scene.expect(get("/all", &of("kept")), 200, "same").await;
    scene.expect_unknown(get("/all", &of("changed")), 200, "issuer").await;
    scene.expect(get("/narrow", &of("kept")), 200, "would_refuse").await;
    scene.expect(get("/narrow", &usual), 401, "unknown").await;
}
