//! Limits, outages, caches, hang-ups and streams do not decide access.

use super::*;

#[tokio::test]
async fn a_limited_cached_or_failed_request_was_admitted() {
    let limit = json!({ "rate_per_hour": 1, "burst": 1 });
    let early = merged(limit.clone(), json!({ "per": "ip", "count_refused": true }));
    let live = json!({
        "/limited/*": { "public": true, "rate_limit": limit },
        "/early/*": { "public": true, "rate_limit": early },
        "/cached/*": { "public": true, "cache": { "ttl": "1h" } },
        "/failing/*": { "public": true, "retry": 0 },
    });
    let scene = Scene::start(live, json!({ "/*/open": public(), "/*/closed": {} })).await;
    for path in ["/limited/open", "/early/open", "/cached/open", "/cached/closed"] {
        scene.expect(scene.gateway.get(path), 200, if path.ends_with("open") { "same" } else { "would_refuse" }).await;
    }
    scene.backend.answer(Answer::status(500));
    for (rule, status) in [("limited", 429), ("early", 429), ("cached", 200), ("failing", 502)] {
        scene.expect(scene.gateway.get(&format!("/{rule}/open")), status, "same").await;
        let reply = scene.expect(scene.gateway.get(&format!("/{rule}/closed")), status, "would_refuse").await;
        assert_eq!(scene.example(&reply).await["live"]["status"], status);
    }
}

#[tokio::test]
async fn an_outage_leaves_a_changed_rule_unknown() {
    let scene = Scene::start(
        json!({ "/**": needs("p") }),
        json!({ "/**": needs("p"), "/other": needs("q"), "/open": public() }),
    )
    .await;
    scene.user_sub.answer(Answer::status(500));
    let get = |path| scene.gateway.get(path).bearer(&scene.issuer.token(json!({})));
    scene.expect(get("/unchanged"), 503, "same").await;
    scene.expect_unknown(get("/other"), 503, "permissions").await;
    scene.expect_unknown(get("/open"), 503, "live_decision").await;
}

#[tokio::test]
async fn a_client_that_hangs_up_counts_once() {
    let scene = Scene::start(json!({ "/slow": public(), "/asks": needs("p") }), json!({ "/asks": public() })).await;
    let token = scene.token("ann", &["p"]);
    for (path, server, change) in [("/slow", &scene.backend, "would_refuse"), ("/asks", &scene.user_sub, "unknown")] {
        server.slow_down(20_000);
        let (before, mut wire) = (counts(&scene.gateway).await, Wire::connect(scene.gateway.address).await);
        wire.send(format!("GET {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\n\r\n")).await;
        eventually("the call", async || server.count() == 1).await;
        wire.reset();
        assert_eq!(next_change(&scene.gateway, before).await, change);
    }
    assert_eq!(report(&scene.gateway).await["examples"][0]["requests"][0]["live"]["status"], 499);
}

#[tokio::test]
async fn a_stream_counts_once_when_it_opens_and_stays_open() {
    let backend = StreamBackend::start();
    let file = |rules| merged(json!({ "backends": { "app": backend.settings() } }), rules);
    let live = file(json!({ "/**": { "backend": "app", "public": true } }));
    let gateway = shadowing(&live, file(json!({ "/other": { "backend": "app", "public": true } }))).start().await;
    let mut open = Vec::new();
    for kind in StreamKind::ALL {
        open.push(kind.open(&gateway, "/a", &[]).await.expect("an admitted stream"));
    }
    assert_eq!(counted_since(&gateway, [0; 5], 3).await, [0, 0, 3, 0, 0]);

    // A reload has each stream checked again.
    gateway.reload(merged(live, json!({ "/more": { "backend": "app", "public": true } }))).await;
    sleep_ms(300).await;
    for stream in &mut open {
        assert!(stream.exchange("still here").await.is_ok());
    }
    assert_eq!(counts(&gateway).await, [0, 0, 3, 0, 0]);
}
