//! Real counterparts on every side: npm's oidc-provider, Redis and nginx.

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_real_providers_tokens_pass_through_redis_to_nginx() {
    let issuer = format!("http://127.0.0.1:{}", free_port());
    let provider = Process::spawn(node("oidc-provider.mjs").arg(&issuer));
    let (redis, client) = (Redis::start().await, Client::http1());
    let nginx = Nginx::start(
        r#"location /reports/broken { return 500; }
           location / { default_type application/json;
                        return 200 '{"user":"$http_x_user_id","tenant":"$http_x_tenant_id"}'; }"#,
    )
    .await;
    provider.wait_for_line("ready").await;
    let discovery = client.get(&format!("{issuer}/.well-known/openid-configuration")).await.json();
    let gateway = Gateway::with_routes(json!({
        "backends": { "nginx": nginx.url() },
        "/reports/**": {
            "backend": "nginx", "timeout": 20_000, "retry": 0,
            "x-required-permission": "report.read", "rate_limit": { "rate_per_min": 1, "burst": 5 },
        },
    }))
    .redis(&redis)
    .env("JWT_PUBLIC_JWKS_URL", discovery["jwks_uri"].as_str().unwrap())
    .env("JWT_ISSUER", discovery["issuer"].as_str().unwrap())
    .env("JWT_AUDIENCE", "platform")
    .start()
    .await;
    let token = async |client_id: &str, audience: &str, algorithm: &str| {
        let form = format!(
            "grant_type=client_credentials&client_id={client_id}&client_secret=secret&resource=urn:{audience}:{algorithm}"
        );
        let call = client.request("POST", discovery["token_endpoint"].as_str().unwrap()).body(form);
        let reply = call.header("content-type", "application/x-www-form-urlencoded").await;
        reply.expect(200).json()["access_token"].as_str().unwrap().to_owned()
    };
    let reports = |token: &str| gateway.get("/reports/1").bearer(token);

    redis.run(&["SET", "rbac:reader:acme", r#"{"permissions":["report.read"]}"#]).await;
    for algorithm in ["RS256", "PS256", "ES256", "EdDSA"] {
        let reply = reports(&token("reader", "platform", algorithm).await).await;
        assert_eq!(reply.data(), json!({ "user": "reader", "tenant": "acme" }), "{algorithm}");
    }
    assert_eq!(verdict(&reports(&token("visitor", "platform", "RS256").await).await), DENIED);
    assert_eq!(verdict(&reports(&token("reader", "elsewhere", "RS256").await).await), INVALID);

    let good = token("reader", "platform", "RS256").await;
    let broken = gateway.get("/reports/broken").bearer(&good).await;
    assert!(verdict(&broken) == "502 upstream.backend_error" && !broken.text().contains("nginx"), "{broken:?}");
    assert_eq!(verdict(&reports(&good).await), LIMITED);

    let payload = base64::Engine::decode(&base64::prelude::BASE64_URL_SAFE_NO_PAD, good.split('.').nth(1).unwrap());
    let claims: Value = serde_json::from_slice(&payload.unwrap()).unwrap();
    redis.run(&["SET", &format!("revoked:{}", claims["jti"].as_str().unwrap()), "true"]).await;
    until_it_gets(REVOKED, || reports(&good)).await;
}
