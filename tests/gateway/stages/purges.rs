//! Writes and `cache.purged` drop copies, on every instance.

use super::*;

fn file() -> Value {
    json!({ "/**": [{ "method": "GET", "cache": { "ttl": HOUR, "per": "tenant" } }, { "method": ["PUT", "DELETE"] }] })
}

async fn is_hit(call: Call) -> bool {
    call.await.expect(200).header("cache-status") == Some("api-gateway; hit")
}

#[tokio::test]
async fn a_write_or_an_event_on_one_instance_drops_copies_on_the_other() {
    let redis = Redis::start().await;
    let app = Backend::new(|seen| if seen.method == "DELETE" { Answer::status(409) } else { Answer::echo(seen) });
    let site = Site::with(app, file(), |setup| setup.redis(&redis)).await;
    let other = Gateway::with_routes(routes(&site.app, file())).issuer(&site.issuer).redis(&redis).start().await;
    let copies = [
        ("acme", "/items/1"),
        ("acme", "/items/1?full"),
        ("zeta", "/items/1"),
        ("zeta", "/items/2"),
        ("zeta", "/news"),
    ];
    let read =
        |gateway: &Gateway, (tenant, path)| gateway.get(path).bearer(&site.issuer.token(json!({ "tenant": tenant })));
    // The first of those that are to go shows when the other instance has heard.
    let expect_kept = async |expected: [bool; 5]| {
        for gateway in [&site.gateway, &other] {
            let first = expected.iter().position(|is_kept| !is_kept).unwrap();
            eventually("the purge", async || !is_hit(read(gateway, copies[first])).await).await;
            for (index, copy) in copies.into_iter().enumerate().filter(|(index, _)| *index != first) {
                assert_eq!(is_hit(read(gateway, copy)).await, expected[index], "{copy:?}");
            }
        }
    };
    expect_kept([false; 5]).await;

    site.call("ann@acme", "DELETE", "/news").await.expect(409);
    site.request("PUT", "/news").await.expect(401);
    site.call("ann@acme", "PUT", "/items/%31/").header("host", "other.test").await.expect(200);
    expect_kept([false, false, false, true, true]).await;
    site.event(json!({ "event": "cache.purged", "path_prefix": "/items", "tenant_id": "zeta" })).await;
    expect_kept([true, true, false, false, true]).await;
    redis.run(&["PUBLISH", "gateway:events", r#"{"event": "cache.purged", "data": {"tenant_id": "acme"}}"#]).await;
    expect_kept([false, false, true, true, true]).await;
    run(api_gateway().args(["purge", "cache", "--path-prefix", "/news"]).env("REDIS_URL", redis.url())).await.expect(0);
    expect_kept([true, true, true, true, false]).await;
    site.event(json!({ "event": "cache.purged" })).await;
    expect_kept([false; 5]).await;
}

#[tokio::test]
async fn a_fetch_in_flight_during_a_purge_does_not_put_the_old_reply_back() {
    let site = Site::start(Backend::echo(), file()).await;
    for path in ["/written", "/purged"] {
        let before = site.app.count();
        site.app.answer(Answer::json(200, "\"old\"").after_ms(1000));
        tokio::join!(site.get("ann@acme", path).into_future(), async {
            eventually("the fetch", async || site.app.count() > before).await;
            site.app.answer(Answer::json(200, "\"new\""));
            match path {
                "/written" => drop(site.call("ann@acme", "PUT", path).await),
                _ => site.event(json!({ "event": "cache.purged", "path_prefix": path })).await,
            }
            assert_eq!(site.get("bob@acme", path).await.data(), "new");
        });
        assert_eq!(site.get("ann@acme", path).await.data(), "new");
    }
}

#[tokio::test]
async fn a_write_whose_client_hung_up_counts_as_done() {
    let site = Site::start(
        Backend::new(|seen| Answer::echo(seen).after_ms(if seen.method == "PUT" { 60_000 } else { 0 })),
        file(),
    )
    .await;
    site.get("ann", "/a").await.expect(200);
    let write = tokio::spawn(site.call("ann", "PUT", "/a").try_send());
    eventually("the write", async || site.app.count() == 2).await;
    write.abort();
    eventually("a miss", async || !is_hit(site.get("ann", "/a")).await).await;
}

#[tokio::test]
async fn a_write_whose_reply_broke_off_counts_as_done_and_one_that_was_never_sent_does_not() {
    let cut = RawBackend::replying("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{");
    let rules = json!([{ "method": "GET", "cache": { "ttl": HOUR } }, { "method": "PUT", "backend": "cut", "timeout": 500 }, { "method": "POST", "backend": "dead" }]);
    let site =
        Site::start(Backend::echo(), json!({ "backends": { "cut": cut.url(), "dead": dead_url() }, "/a": rules }))
            .await;
    site.get("ann", "/a").await.expect(200);
    for (method, is_kept) in [("POST", true), ("PUT", false)] {
        assert!(site.call("ann", method, "/a").await.status >= 502);
        assert_eq!(is_hit(site.get("ann", "/a")).await, is_kept, "{method}");
    }
}

#[tokio::test]
async fn a_write_counts_in_any_spelling_and_while_its_path_had_no_cache() {
    let file = |rule: Value| json!({ "/items/{id}": rule, "/**": {} });
    let cached = file(json!({ "method": "GET", "cache": { "ttl": HOUR } }));
    let site = Site::start(Backend::echo(), cached.clone()).await;
    site.get("ann", "/items/7").await.expect(200);
    for path in ["/ITEMS/7", "/items//7", "/items/7;x"] {
        site.call("ann", "PUT", path).await.expect(200);
        assert!(!is_hit(site.get("ann", "/items/7")).await, "{path}");
    }
    site.reload(routes(&site.app, file(json!({ "method": "GET" })))).await;
    site.call("ann", "PUT", "/items/7").await.expect(200);
    site.reload(routes(&site.app, cached)).await;
    assert!(!is_hit(site.get("ann", "/items/7")).await);
}

#[tokio::test]
async fn no_copy_is_fresh_after_a_time_in_which_events_may_have_been_missed() {
    let redis = Redis::start().await;
    let site = Site::with(Backend::echo(), file(), |setup| setup.redis(&redis)).await;
    eventually("a hit", async || is_hit(site.get("ann", "/a")).await).await;
    for kind in ["pubsub", "normal"] {
        redis.run(&["CLIENT", "KILL", "TYPE", kind]).await;
    }
    eventually("a miss", async || {
        site.get("ann", "/a").await.header("cache-status").is_some_and(|it| it.contains("miss"))
    })
    .await;
}
