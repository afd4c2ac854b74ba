use std::time::Instant;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use futures_util::{StreamExt, stream};

use super::*;

async fn flood(count: usize, call: impl Fn(usize) -> Call) -> Vec<u16> {
    stream::iter(0..count).map(|n| call(n).into_future()).buffer_unordered(16).map(|reply| reply.status).collect().await
}

#[tokio::test]
async fn forged_tokens_cause_no_look_up_and_few_fetches_of_the_jwks() {
    let (backend, issuer, tokens) = (Backend::echo(), Issuer::start(), Introspection::start());
    let redis = Redis::start().await;
    let setup = Gateway::with_routes(routes(&backend)).issuer(&issuer).introspection(&tokens).redis(&redis);
    let gateway = setup.start().await;
    let good = issuer.token(json!({}));
    let [header, payload, signature] = good.split('.').collect::<Vec<_>>()[..] else { unreachable!() };
    let encoded = |value: Value| URL_SAFE_NO_PAD.encode(value.to_string());
    let forged = |n: usize| match n % 2 {
        0 => format!("{}.{payload}.{signature}", encoded(json!({ "alg": "ES256", "kid": n.to_string() }))),
        _ => format!("{header}.{}.{signature}", encoded(claims(json!({})))),
    };
    let (mut monitor, fetches, began) = (redis.monitor().await, issuer.count(), Instant::now());

    let statuses = flood(400, |n| gateway.get("/self/u1?user_id=u1").bearer(&forged(n))).await;
    assert!(statuses.iter().all(|status| *status == 401));
    assert!((issuer.count() - fetches) as u64 <= 1 + began.elapsed().as_secs() / 5);
    assert!(!monitor.commands().await.iter().any(|command| command.contains("revoked:")));
    assert_eq!((tokens.count(), backend.count()), (0, 0));
    gateway.get("/self/u1?user_id=u1").bearer(&good).await.expect(200);
}

#[tokio::test]
async fn made_up_api_keys_are_soon_refused_without_asking_redis_while_real_ones_work() {
    let (backend, issuer, redis) = (Backend::echo(), Issuer::start(), Redis::start().await);
    let record = [("tenant_id", "t1"), ("tier", "paid"), ("expires_at", "0")];
    redis.put_api_key("made-before", &record).await;
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).redis(&redis).start().await;
    let mut monitor = redis.monitor().await;

    eventually("a flood that asks Redis nothing", async || {
        let statuses = flood(300, |_| gateway.get("/keyed").api_key(&unique("made-up"))).await;
        assert!(statuses.iter().all(|status| matches!(status, 401 | 503)));
        let is_quiet = !monitor.commands().await.iter().any(|command| command.contains("apikey:"));
        is_quiet && statuses.iter().all(|status| *status == 401)
    })
    .await;

    gateway.get("/keyed").api_key("made-before").await.expect(200);
    redis.put_api_key("made-after", &record).await;
    eventually("the new key to work", async || gateway.get("/keyed").api_key("made-after").await.status == 200).await;
}
