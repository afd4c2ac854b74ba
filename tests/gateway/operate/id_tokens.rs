//! Google ID tokens for private backends, from a mock of the metadata server.

use crate::support::*;

fn metadata_answer(status: u16, body: &str) -> Answer {
    Answer::content(status, "text/plain", body.to_owned()).header("metadata-flavor", "Google")
}

async fn gateway_for(backend: &Backend, metadata: &Backend) -> Gateway {
    let routes = json!({
        "backends": { "private": { "url": backend.url(), "google_id_token": true, "circuit_breaker": false } },
        "/": { "backend": "private", "public": true },
    });
    Gateway::with_routes(routes).env("GCE_METADATA_HOST", metadata.address()).start().await
}

#[tokio::test]
async fn one_token_serves_many_requests_beside_the_callers_own() {
    let token = SigningKey::generate("ES256").sign(&claims(json!({})));
    let (backend, metadata) = (Backend::echo(), Backend::always(metadata_answer(200, &token)));
    let gateway = gateway_for(&backend, &metadata).await;
    for _ in 0..5 {
        gateway.get("/").bearer("callers").header("x-serverless-authorization", "Bearer forged").await.expect(200);
        assert_eq!(backend.last().header("x-serverless-authorization"), Some(&*format!("Bearer {token}")));
        assert_eq!(backend.last().header("authorization"), Some("Bearer callers"));
    }
    assert_eq!(metadata.count(), 1);
    let asked = url::Url::parse(&format!("{}{}", metadata.url(), metadata.last().target)).unwrap();
    assert_eq!(asked.path(), "/computeMetadata/v1/instance/service-accounts/default/identity");
    assert!(asked.query_pairs().any(|(name, value)| name == "audience" && value == backend.url()), "{asked}");
    assert!(!gateway.stderr().contains(&token));
}

#[tokio::test]
async fn without_a_token_nothing_is_sent_and_a_fixed_permission_needs_no_restart() {
    let (backend, metadata) = (Backend::echo(), Backend::always(metadata_answer(403, "denied")));
    let gateway = gateway_for(&backend, &metadata).await;
    gateway.get("/").await.expect_error(503, "gateway.dependency_unavailable");
    gateway.wait_for_line("no Google ID token").await;
    assert_eq!(backend.count(), 0);

    metadata.answer(metadata_answer(200, &SigningKey::generate("ES256").sign(&claims(json!({})))));
    eventually("a token", async || gateway.get("/").await.status == 200).await;
}
