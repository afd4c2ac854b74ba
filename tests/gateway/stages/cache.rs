//! `cache`: hits, validators, shared fetches and the stale fallback.

use super::*;

async fn caching(app: Backend, more: Value) -> Site {
    Site::start(app, json!({ "/**": merged(json!({ "cache": { "ttl": HOUR, "per": "tenant" }, "retry": 0 }), more) }))
        .await
}

#[track_caller]
fn status(reply: &Reply) -> &str {
    reply.header("cache-status").unwrap().strip_prefix("api-gateway; ").unwrap()
}

#[tokio::test]
async fn a_hit_meets_every_check_and_gets_its_own_envelope() {
    let app = counting(|seen, answer| match seen.path() {
        "/traced" => Answer::json(200, json!({ "meta": { "trace_id": seen.header("x-trace-id") }, "data": 1 })),
        _ => answer,
    });
    let site = caching(app, json!({ "rate_limit": { "rate_per_hour": 1, "burst": 5 } })).await;
    for path in ["/plain", "/traced"] {
        let [miss, hit] = [site.get("ann@acme", path).await, site.get("ann@acme", path).await];
        assert_eq!([status(&miss), status(&hit)], ["fwd=miss; stored", "hit"]);
        assert_eq!([miss.header("age").is_some(), hit.header("age").is_some()], [true, true]);
        assert_eq!((&hit.json()["data"], &hit.json()["meta"]["trace_id"]), (&json!(1), &json!(hit.trace_id())));
    }
    assert_eq!(status(site.call("ann@acme", "HEAD", "/plain").await.expect(200)), "hit");
    site.get("ann@acme", "/plain").await.expect_error(429, "ratelimit.exceeded");
    site.gateway.get("/plain").await.expect_error(401, "auth.missing_token");
    site.event(json!({ "event": "token.revoked", "jti": "gone" })).await;
    let revoked = site.issuer.token(json!({ "sub": "bob", "tenant": "acme", "jti": "gone" }));
    site.gateway.get("/plain").bearer(&revoked).await.expect_error(401, "auth.token_revoked");
    assert_eq!(site.app.count(), 2);
    assert_eq!(site.metric("gateway_reply_cache_total", &[("result", "hit")]).await, 3.0);
    assert!(site.metric("gateway_reply_cache_bytes", &[]).await > 0.0);
}

#[tokio::test]
async fn a_copy_ends_with_its_ttl_and_with_its_backends_address() {
    let site = caching(counting(|_, answer| answer), json!({})).await;
    site.get("ann", "/").await.expect(200);
    let (moved, file) =
        (Backend::always(Answer::json(200, 7)), |ttl: Value| json!({ "/**": { "cache": { "ttl": ttl } } }));
    site.reload(routes(&site.app, file("2h".into()))).await;
    assert_eq!(site.get("ann", "/").await.data(), 1);
    site.reload(routes(&site.app, file(1.into()))).await;
    assert_eq!(site.get("ann", "/").await.data(), 2);
    site.reload(routes(&moved, file(HOUR.into()))).await;
    assert_eq!(site.get("ann", "/").await.data(), 7);
}

#[tokio::test]
async fn validators_work_toward_the_client_and_toward_the_backend() {
    let app = counting(|seen, answer| match seen.header("if-none-match") {
        Some("\"v1\"") => Answer::status(304).header("cache-control", "max-age=3600").header("x-seen", "again"),
        _ => answer.header("etag", "\"v1\"").header("cache-control", "max-age=0"),
    });
    let site = caching(app, json!({})).await;
    assert_eq!(site.get("ann", "/").await.data(), 1);
    let confirmed = site.get("ann", "/").header("if-none-match", "\"other\"").await;
    assert_eq!((confirmed.data(), status(&confirmed)), (json!(1), "fwd=stale; fwd-status=304"));
    let known = site.get("ann", "/").header("if-none-match", "\"a\", W/\"v1\"").await;
    assert_eq!(
        (known.status, status(&known), known.header("x-seen"), known.body.len()),
        (304, "hit", Some("again"), 0)
    );
    assert_eq!(site.app.count(), 2);

    // With no copy, the cache fetches a body and answers the condition itself.
    site.get("bob", "/").header("if-none-match", "\"v1\"").await.expect(304);
    assert_eq!(site.get("bob", "/").await.data(), 3);
    site.get("cy", "/").header("cache-control", "only-if-cached").await.expect(504);
}

#[tokio::test]
async fn requests_that_miss_together_share_a_fetch_only_if_its_reply_is_for_them() {
    let app = Backend::new(|seen| {
        let answer = Answer::json(200, json!([seen.header("x-user-id"), seen.header("accept-language")]));
        match seen.path() {
            "/private" => answer.header("cache-control", "private"),
            "/cookie" => answer.header("set-cookie", "a=1"),
            "/vary" => answer.header("vary", "Accept-Language"),
            _ => answer,
        }
        .after_ms(300)
    });
    let site = caching(app, json!({})).await;
    let askers = [("ann", "en"), ("bob", "de")].into_iter().cycle().take(12);
    for (path, fetches) in [("/shared", 1), ("/vary", 2), ("/private", 2), ("/cookie", 12)] {
        let calls = askers
            .clone()
            .map(|(user, language)| site.get(&format!("{user}@acme"), path).header("accept-language", language));
        let (before, replies) = (site.app.count(), all_of(calls).await);
        assert_eq!(site.app.count() - before, fetches, "{path}");
        let mut answers = askers.clone().zip(&replies);
        assert!(
            path == "/shared" || answers.all(|((user, language), reply)| reply.data() == json!([user, language])),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_client_that_hangs_up_does_not_fail_those_that_wait_for_its_fetch() {
    let site = caching(Backend::always(Answer::json(200, 1).after_ms(60_000)), json!({})).await;
    let first = tokio::spawn(site.get("ann@acme", "/").try_send());
    eventually("its fetch", async || site.app.count() == 1).await;
    site.app.answer(Answer::json(200, 2));
    let (replies, ()) = tokio::join!(all_of((0..5).map(|_| site.get("bob@acme", "/"))), async {
        sleep_ms(200).await;
        first.abort();
    });
    assert!(replies.iter().all(|reply| reply.data() == 2));
    assert_eq!(site.app.count(), 2);
}

#[tokio::test]
async fn an_expired_copy_is_the_stale_fallback_and_no_fallback_is_kept() {
    let app = counting(|seen, answer| {
        answer.header("cache-control", if seen.path() == "/strict" { "must-revalidate" } else { "max-age=0" })
    });
    let site = caching(app, json!({ "fallback": { "stale_for": HOUR, "body": 0 } })).await;
    all_of([site.get("ann@acme", "/a")]).await;
    all_of([site.get("ann@acme", "/strict")]).await;
    site.app.answer(Answer::status(500));
    let get = async |who, path| site.get(who, path).header("cache-control", "no-cache").await.data();
    assert_eq!([get("ann@acme", "/a").await, get("ann@zeta", "/a").await, get("ann@acme", "/strict").await], [1, 0, 0]);
    site.event(json!({ "event": "cache.purged" })).await;
    assert_eq!(get("ann@acme", "/a").await, 0);
    site.app.answer(Answer::json(200, 9));
    assert_eq!(site.get("ann@zeta", "/a").await.data(), 9);
}

#[tokio::test]
async fn a_stream_a_large_reply_and_a_read_with_a_body_pass_by() {
    let app = Backend::new(|seen| match seen.path() {
        "/events" => Answer::content(200, "text/event-stream", "data: 1\n\n"),
        "/large" => Answer::content(200, "image/png", vec![0; (1 << 20) + 1]),
        _ => Answer::echo(seen),
    });
    let site = caching(app, json!({})).await;
    for body in ["a", "b"] {
        assert_eq!(site.get("ann", "/search").body(body).await.data()["body"], body);
        assert_eq!(status(&site.get("ann", "/events").await), "fwd=miss");
        assert_eq!(site.get("ann", "/large").await.body.len(), (1 << 20) + 1);
    }
    assert_eq!(site.app.count(), 6);
}

#[tokio::test]
async fn a_kept_redirect_names_the_clients_path_once() {
    let site =
        caching(Backend::always(Answer::status(301).header("location", "/a/")), json!({ "strip_prefix": "/api" }))
            .await;
    for _ in 0..2 {
        assert_eq!(site.get("ann", "/api/a").await.expect(301).header("location"), Some("/api/a/"));
    }
    assert_eq!(site.app.count(), 1);
}

#[tokio::test]
async fn a_flood_of_urls_stays_within_the_setting() {
    let file = json!({ "/**": { "cache": { "ttl": HOUR }, "public": true } });
    let app = Backend::always(Answer::content(200, "image/png", vec![0; 20_000]));
    let site = Site::with(app, file, |setup| setup.env("CACHE_MAX_BYTES", "1MiB")).await;
    for number in 0..200 {
        site.gateway.get(&format!("/{number}")).await.expect(200);
    }
    assert!((500_000.0..=1_048_576.0).contains(&site.metric("gateway_reply_cache_bytes", &[]).await));
}
