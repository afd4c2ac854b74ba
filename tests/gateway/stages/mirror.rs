//! `mirror`

use super::*;

async fn mirroring(spare: Value, rules: Value) -> Site {
    let file = json!({ "backends": { "spare": spare }, "defaults": { "public": true }, "/**": { "mirror": { "backend": "spare" } } });
    Site::start(Backend::echo(), merged(file, rules)).await
}

async fn until_counted(site: &Site, result: &str, count: usize) {
    let labels = [("backend_service", "spare"), ("result", result)];
    eventually(result, async || site.metric("gateway_mirrored_total", &labels).await == count as f64).await;
}

#[tokio::test]
async fn the_mirror_gets_what_the_backend_gets_and_its_reply_is_only_counted() {
    let spare = Backend::new(|seen| Answer::json(if seen.path().ends_with("odd") { 500 } else { 200 }, 0));
    let rule = json!({ "public": false, "strip_prefix": "/api", "mirror": { "backend": "spare", "writes": true } });
    let site = mirroring(format!("{}/v2", spare.url()).into(), json!({ "/api/**": rule })).await;
    let body = "x".repeat(300_000);
    let reply = site
        .call("ann", "POST", "/api/a?b=1")
        .headers(&[("x-mirrored", "true"), ("x_mirrored", "true")])
        .body(body.clone())
        .await;
    assert_eq!(reply.data()["target"], "/a?b=1");
    until_counted(&site, "same", 1).await;
    let (real, copy) = (site.app.last(), spare.last());
    assert_eq!((&*copy.method, &*copy.target, copy.body == body), ("POST", "/v2/a?b=1", true));
    let names = ["x-mirrored", "x_mirrored", "x-user-id", "x-service", "x-trace-id"];
    assert_eq!(names.map(|name| real.header(name)), [None, None, Some("ann"), Some("app"), Some(reply.trace_id())]);
    assert_eq!(
        names.map(|name| copy.header(name)),
        [Some("true"), None, Some("ann"), Some("spare"), Some(reply.trace_id())]
    );

    site.get("ann", "/api/odd").await.expect(200);
    site.gateway.get("/api/a").await.expect(401);
    until_counted(&site, "different", 1).await;
    assert_eq!(spare.count(), 2, "nothing is retried, and nothing refused is copied");
}

#[tokio::test]
async fn only_reads_are_copied_unless_the_rule_says_so_and_only_their_share() {
    let spare = Backend::echo();
    let share = |percent| json!({ "mirror": { "backend": "spare", "percent": percent } });
    let site = mirroring(spare.url().into(), json!({ "/none": share(0), "/half": share(50) })).await;
    for method in ["POST", "PUT", "PATCH", "DELETE", "PURGE"] {
        site.request(method, "/a").await.expect(200);
    }
    for path in ["/none", "/half"].into_iter().cycle().take(400) {
        site.gateway.get(path).await.expect(200);
    }
    site.request("HEAD", "/last").await.expect(200);
    eventually("the last copy", async || spare.seen().iter().any(|seen| seen.method == "HEAD")).await;
    assert!(spare.seen().iter().all(|seen| seen.target == "/half" || seen.method == "HEAD"));
    assert!((50..150).contains(&spare.count()), "{}", spare.count());
}

#[tokio::test]
async fn a_dead_mirror_fails_no_request_and_opens_no_circuit_not_even_its_own() {
    let spare = Backend::echo();
    spare.stop().await;
    let site = mirroring(spare.url().into(), json!({ "/direct": { "backend": "spare" } })).await;
    for _ in 0..100 {
        site.gateway.get("/a").await.expect(200);
    }
    until_counted(&site, "failed", 100).await;
    for name in ["circuit_open_count", "api_gateway_backend_error_total", "gateway_backend_ejections_total"] {
        assert_eq!(site.metric(name, &[]).await, 0.0, "{name}");
    }
    spare.resume();
    site.gateway.get("/direct").await.expect(200);
    eventually("a copy", async || site.gateway.get("/a").await.status == 200 && spare.last().target == "/a").await;
}

#[tokio::test]
async fn a_mirror_that_hangs_fills_only_its_own_slots() {
    let spare =
        Backend::new(|seen| Answer::echo(seen).after_ms(if seen.header("x-mirrored").is_some() { 120_000 } else { 0 }));
    let settings = json!({ "url": spare.url(), "timeout": "2m", "connect_timeout": "1m", "max_concurrency": 1 });
    let site = mirroring(settings, json!({ "/direct": { "backend": "spare" } })).await;
    for _ in 0..300 {
        site.gateway.get("/a").await.expect(200);
    }
    until_counted(&site, "dropped", 300 - 256).await;
    site.gateway.get("/direct").await.expect(200);
}

#[tokio::test]
async fn bodies_fill_only_its_own_memory_and_none_is_copied_in_part() {
    let spare = Backend::always(Answer::status(200).after_ms(120_000));
    let rule = json!({ "mirror": { "backend": "spare", "writes": true }, "timeout": "2m" });
    let site = mirroring(json!({ "url": spare.url(), "connect_timeout": "1m" }), json!({ "/**": rule })).await;
    site.app.answer(Answer::status(200));
    let mut wire = Wire::connect(site.address).await;
    wire.send("POST /cut HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nhalf").await;
    eventually("its backend's connection", async || site.app.connections() == 1).await;
    drop(wire);
    site.post("/large").body(vec![0; (1 << 20) + 1]).await.expect(200);
    until_counted(&site, "dropped", 2).await;

    for _ in 0..20 {
        site.post("/a").body(vec![0; 1 << 20]).await.expect(200);
    }
    until_counted(&site, "dropped", 2 + 20 - 15).await;
    eventually("the copies", async || spare.count() == 15).await;
    assert!(spare.seen().iter().all(|seen| seen.body.len() == 1 << 20));
}
