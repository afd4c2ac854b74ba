//! Where permissions come from, and how a token without a tenant gets one.

use super::fixtures::*;
use crate::support::*;

on_both_stores!(
    without_user_sub_the_tokens_claim_serves_and_names_match_exactly,
    user_sub_is_asked_once_as_the_caller_and_the_claim_is_ignored,
    only_a_clear_answer_from_user_sub_counts,
    an_answer_is_trusted_for_the_cache_ttl,
    a_client_may_name_only_a_tenant_where_its_user_has_a_permission,
);

async fn without_user_sub_the_tokens_claim_serves_and_names_match_exactly(platform: Platform) {
    let gateway = platform.gateway(json!({ "/both": { "x-required-permission": ["a.read", "b.read"] } })).start().await;
    let mut table = Table::default();
    for (changes, wanted) in [
        (json!({ "permissions": ["b.read", "c", "a.read"] }), OK),
        (json!({ "perms": ["a.read", "b.read"] }), OK),
        (json!({ "permissions": ["a.read"] }), DENIED),
        (json!({ "permissions": ["a.read", "B.read"] }), DENIED),
        (json!({ "permissions": ["a.read", "b.read.all", "b"] }), DENIED),
        (json!({ "permissions": ["*", "a.*", "b.*"] }), DENIED),
        (json!({}), DENIED),
    ] {
        let call =
            gateway.get("/both").bearer(&platform.token(changes.clone())).header("x-permissions", "a.read,b.read");
        table.row(changes, platform.judge(call).await, wanted);
    }
}

#[tokio::test]
async fn a_record_in_redis_wins_over_user_sub_and_the_claim() {
    let platform = Platform::with_redis().await;
    let gateways = [platform.gateway(json!({})).start().await, platform.gateway_with_services().start().await];
    let mut table = Table::default();
    for (tenant, record, wanted) in [
        (Some("t1"), r#"{"user_id":"x","tenant_id":"t1","permissions":["report.read"],"resolved_at":1}"#, OK),
        (Some("t1"), r#"{"permissions":["report.read"]}"#, OK),
        (Some("t1"), r#"["report.read"]"#, OK),
        (None, r#"["report.read"]"#, OK),
        (Some("t1"), r#"{"permissions":[]}"#, DENIED),
        (Some("t1"), r#"{"permissions":null}"#, DENIED),
        (None, r#"["report.write"]"#, DENIED),
    ] {
        let user = unique("user");
        platform.redis().run(&["SET", &format!("rbac:{user}:{}", tenant.unwrap_or_default()), record]).await;
        let claimed = if wanted == OK { "other" } else { "report.read" };
        let token = platform.token(json!({ "sub": user, "tenant": tenant, "permissions": [claimed] }));
        for gateway in &gateways {
            table.row((tenant, record), platform.judge(gateway.get("/reports").bearer(&token)).await, wanted);
        }
    }
    assert_eq!(platform.user_sub.count(), 0);
}

async fn user_sub_is_asked_once_as_the_caller_and_the_claim_is_ignored(platform: Platform) {
    let url = format!("{}/users/{{user_id}}/permissions?tenant={{tenant_id}}", platform.user_sub.url());
    let gateway = platform.gateway(json!({})).env("USER_PERMISSIONS_URL", url).start().await;
    let granted = platform.token(json!({}));
    let claiming = platform.token(json!({ "sub": "a/b?c#d", "tenant": "x&y=z", "permissions": ["report.read"] }));
    assert_eq!(platform.judge(gateway.get("/me").bearer(&granted)).await, OK);
    assert_eq!(platform.user_sub.count(), 0, "a rule without a permission needs no look-up");

    platform.user_sub.slow_down(200);
    for _ in 0..2 {
        all_get(OK, 20, |_| gateway.get("/reports").bearer(&granted)).await;
        all_get(DENIED, 20, |_| gateway.get("/reports").bearer(&claiming)).await;
    }
    let [first, second] = &platform.user_sub.seen()[..] else { panic!("{:?}", platform.user_sub.seen()) };
    assert_eq!((&*first.method, &*first.target), ("GET", "/users/u1/permissions?tenant=t1"));
    assert_eq!(
        ["authorization", "x-user-id", "x-tenant-id"].map(|name| first.header(name)),
        [&*format!("Bearer {granted}"), "u1", "t1"].map(Some)
    );
    assert_eq!(second.target, "/users/a%2Fb%3Fc%23d/permissions?tenant=x%26y%3Dz");

    if let Some(redis) = &platform.redis {
        let record: Value = serde_json::from_str(redis.run(&["GET", "rbac:u1:t1"]).await.as_str().unwrap()).unwrap();
        assert!(!record["resolved_at"].is_null());
        let rest = merged(record, json!({ "resolved_at": null }));
        assert_eq!(rest, json!({ "user_id": "u1", "tenant_id": "t1", "permissions": ["report.read"] }));
        assert!((240..=300).contains(&redis.run(&["TTL", "rbac:u1:t1"]).await.as_i64().unwrap()));
    }
}

async fn only_a_clear_answer_from_user_sub_counts(platform: Platform) {
    let (gateway, mut table) = (platform.gateway_with_services().start().await, Table::default());
    let granting = r#"{"data":["report.read"]}"#;
    for (status, body, wanted) in [
        (200, granting, OK),
        (200, r#"{"permissions":["report.read"]}"#, OK),
        (200, r#"{"meta":{},"data":{"permissions":["report.read"]}}"#, OK),
        (200, r#"{"data":[]}"#, DENIED),
        (200, r#"{"permissions":null}"#, DENIED),
        (200, r#"{"data":null}"#, DENIED),
        (200, r#"{"meta":{},"data":{"permissions":null}}"#, DENIED),
        (200, r#"{"data":null,"permissions":["report.read"]}"#, OK),
        (200, r#"{"data":null,"error":{"reason":"no database"}}"#, UNAVAILABLE),
        (200, r#"{"data":null,"permissions":"report.read"}"#, UNAVAILABLE),
        (403, granting, DENIED),
        (404, "<html>", DENIED),
        (200, "{}", UNAVAILABLE),
        (200, "<html>", UNAVAILABLE),
        (401, "{}", UNAVAILABLE),
        (500, granting, UNAVAILABLE),
    ] {
        let token = platform.token(json!({ "sub": unique("user"), "permissions": ["report.read"] }));
        platform.user_sub.answer(Answer::json(status, body));
        table.row((status, body), platform.judge(gateway.get("/reports").bearer(&token)).await, wanted);

        platform.user_sub.answer(Answer::json(200, granting));
        let afterwards = if wanted == DENIED { DENIED } else { OK };
        table.row((body, "then granted"), platform.judge(gateway.get("/reports").bearer(&token)).await, afterwards);
    }
}

async fn an_answer_is_trusted_for_the_cache_ttl(platform: Platform) {
    let gateway = platform.gateway_with_services().env("RBAC_CACHE_TTL", 1).start().await;
    let token = platform.token(json!({}));
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, OK);
    platform.user_sub.grant("u1", "t1", &[]);
    sleep_ms(1100).await;
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, DENIED);
}

async fn a_client_may_name_only_a_tenant_where_its_user_has_a_permission(platform: Platform) {
    let (asking, alone) = (platform.gateway_with_services().start().await, platform.gateway(json!({})).start().await);
    let (longest, too_long) = ("t".repeat(64), "t".repeat(65));
    for tenant in ["T.2_b-c", &longest, &too_long, "a:b", "a b"] {
        platform.user_sub.grant("u1", tenant, &["other"]);
    }
    platform.user_sub.grant("u1", "former", &[]);
    let roaming = platform.token(json!({ "tenant": null, "permissions": ["report.read"] }));
    let mut table = Table::default();
    for (path, tenant, wanted) in [
        ("/reports", "t1", OK),
        ("/me", "T.2_b-c", OK),
        ("/reports", "T.2_b-c", DENIED),
        ("/me", &longest, OK),
        ("/me", &too_long, DENIED),
        ("/me", "a:b", DENIED),
        ("/me", "a b", DENIED),
        ("/me", "former", DENIED),
        ("/me", "foreign", DENIED),
    ] {
        let got = platform.judge(asking.get(path).bearer(&roaming).header("x-tenant-id", tenant)).await;
        assert!(got != OK || platform.backend.last().header("x-tenant-id") == Some(tenant));
        table.row((path, tenant), got, wanted);
    }
    let by_claim = alone.get("/me").bearer(&roaming).header("x-tenant-id", "unheard-of");
    assert_eq!(platform.judge(by_claim).await, DENIED);

    asking.get("/me").bearer(&roaming).await.expect(200);
    assert_eq!(platform.backend.last().header("x-tenant-id"), None);
    asking.get("/me").bearer(&platform.token(json!({}))).header("x-tenant-id", "T.2_b-c").await.expect(200);
    assert_eq!(platform.backend.last().header("x-tenant-id"), Some("t1"));
}

#[tokio::test]
async fn turning_rbac_off_skips_permissions_and_conditions_and_nothing_else() {
    let platform = Platform::new();
    let routes = json!({ "/otp": { "x-condition": { "login_method": "otp" } } });
    let setup = platform.gateway(routes).introspection(&platform.token_service).env("RBAC_ENABLED", false);
    let (gateway, good, revoked) = (setup.start().await, platform.token(json!({})), platform.token(json!({})));
    platform.token_service.deactivate(&revoked);
    for path in ["/reports", "/otp"] {
        assert_eq!(platform.judge(gateway.get(path).bearer(&good)).await, OK);
        assert_eq!(platform.judge(gateway.get(path)).await, NO_TOKEN);
        assert_eq!(platform.judge(gateway.get(path).bearer(&revoked)).await, REVOKED);
    }
    let roaming = platform.token(json!({ "tenant": null }));
    assert_eq!(platform.judge(gateway.get("/me").bearer(&roaming).header("x-tenant-id", "foreign")).await, DENIED);
}

#[tokio::test]
async fn an_api_key_has_the_permissions_of_its_record_until_it_expires() {
    let platform = Platform::with_redis().await;
    let (soon, past) = ((unix_now() + 3600).to_string(), (unix_now() - 1).to_string());
    for (key, expires_at, permissions) in [("reader", &*soon, "a,report.read"), ("other", "0", "a"), ("old", &past, "")]
    {
        let fields = [("tenant_id", "t9"), ("tier", "paid"), ("expires_at", expires_at), ("permissions", permissions)];
        platform.redis().put_api_key(key, &fields).await;
    }
    let routes = json!({
        "/export": { "auth": ["api_key"], "x-required-permission": "report.read" },
        "/either": { "auth": ["jwt", "api_key"] },
    });
    let (gateway, mut table) = (platform.gateway(routes).start().await, Table::default());
    let bearer = format!("Bearer {}", platform.token(json!({ "permissions": ["report.read"] })));
    for (path, header, wanted) in [
        ("/export", ("x-api-key", "other"), DENIED),
        ("/export", ("x-api-key", "old"), "401 auth.invalid_api_key"),
        ("/export", ("x-api-key", "unknown"), "401 auth.invalid_api_key"),
        ("/export", ("x-api-key", &sha256_hex("reader")), "401 auth.invalid_api_key"),
        ("/export", ("authorization", &bearer), "401 auth.missing_api_key"),
        ("/me", ("x-api-key", "reader"), NO_TOKEN),
        ("/either", ("authorization", &bearer), OK),
        ("/either", ("x-api-key", "other"), OK),
        ("/open", ("x-api-key", "reader"), OK),
        ("/export", ("x-api-key", "reader"), OK),
    ] {
        table.row((path, header), platform.judge(gateway.get(path).headers(&[header])).await, wanted);
    }
    assert_eq!(platform.backend.last().header("x-tenant-id"), Some("t9"));
    assert!(platform.backend.seen().iter().all(|seen| seen.header("x-api-key").is_none()));
}
