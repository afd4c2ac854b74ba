//! What `GET /admin/shadow` shows, and its bounds.

use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn without_the_setting_there_is_nothing_to_show() {
    let setup = Gateway::with_routes(routes(&Backend::echo(), json!({ "/a": public() })));
    let gateway = setup.admin().env("SHADOW_ROUTE_CONFIG_PATH", "").start().await;
    gateway.get("/b").await.expect(404);
    let nothing = json!({
        "enabled": false, "source": null, "hash": null, "loaded_at": null, "error": null, "since": null,
        "same": 0, "would_admit": 0, "would_refuse": 0, "unknown": 0, "dropped": 0, "unlisted": 0, "examples": [],
    });
    assert_eq!(report(&gateway).await, nothing);
    assert!(gateway.metrics().await.series(METRIC).is_empty());
    gateway.get("/admin/shadow").await.expect_error(404, "gateway.route_not_found");
}

#[tokio::test]
async fn an_example_says_who_and_why_and_holds_no_secret() {
    let rule = |wanted| json!({ "x-condition": { "user_id": wanted } });
    let scene = Scene::start(json!({ "/**": rule("required") }), json!({ "/orders/*": rule("{{X-User-ID}}") })).await;
    assert_eq!(scene.gateway.metrics().await.series(METRIC).len(), 5);
    let token = scene.token("ann", &[]);
    let call = scene.gateway.post("/orders/7?user_id=in-query").bearer(&token).json(json!({ "user_id": "in-body" }));
    let reply = scene.expect(call, 200, "would_refuse").await;

    let mut shown = report(&scene.gateway).await;
    let time = shown["examples"][0]["requests"][0]["time"].take();
    for time in [&time, &shown["since"], &shown["loaded_at"]] {
        time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    }
    let request = json!({
        "time": null, "trace_id": reply.trace_id(), "method": "POST", "path": "/orders/7",
        "user_id": "ann", "tenant_id": "t1", "client_ip": "127.0.0.1", "needs": null,
        "live": { "status": 200, "error_type": null, "route": "/**" },
        "candidate": { "status": 403, "error_type": "rbac.condition_failed", "route": "/orders/*", "denied_by": "user_id" },
    });
    let group =
        json!({ "route": "/orders/*", "method": "POST", "change": "would_refuse", "count": 1, "requests": [request] });
    assert_eq!((&shown["examples"], &shown["source"]), (&json!([group]), &json!("shadow.json")));
    let all = [shown.to_string(), scene.gateway.stdout(), scene.gateway.stderr()].concat();
    assert!(![&token, "in-query", "in-body"].iter().any(|secret| all.contains(secret)), "{all}");
}

#[tokio::test]
async fn a_rules_few_examples_go_to_distinct_callers() {
    let scene = Scene::start(json!({ "/a": {} }), json!({ "/b": {} })).await;
    let users = [["ann"; 7], ["bob", "bob", "cat", "dan", "eve", "fay", "ann"]].concat();
    for user in &users {
        scene.expect(scene.gateway.get("/a").bearer(&scene.token(user, &[])), 200, "would_refuse").await;
    }
    let group = &report(&scene.gateway).await["examples"][0];
    let listed: Vec<_> = group["requests"].as_array().unwrap().iter().map(|request| &request["user_id"]).collect();
    assert_eq!(listed, ["ann", "bob", "cat", "dan", "eve"]);
    assert_eq!((&group["route"], &group["count"]), (&json!("/a"), &json!(users.len())));
}

#[tokio::test]
async fn groups_and_texts_are_bounded_and_the_counts_stay_whole() {
    let many: Value = (0..320).map(|n| (format!("/r{n}/**"), public())).collect();
    let scene = Scene::start(json!({ "/live": public() }), many).await;
    for method in ["ONE", "TWO"] {
        scene.expect(scene.gateway.request(method, &format!("/r0/{}", "x".repeat(5000))), 404, "would_admit").await;
    }
    let group = &report(&scene.gateway).await["examples"][0];
    assert_eq!((&group["method"], &group["count"]), (&json!("OTHER"), &json!(2)));
    assert_eq!(group["requests"][1]["method"], "TWO");
    assert_eq!(group["requests"][1]["path"].as_str().unwrap().len(), 256);

    for n in 0..320 {
        scene.gateway.get(&format!("/r{n}")).await.expect(404);
    }
    scene.gateway.get("/live").await.expect(200);
    let shown = report_when(&scene.gateway, |shown| shown["would_admit"] == 322 && shown["would_refuse"] == 1).await;
    assert_eq!((shown["examples"].as_array().unwrap().len(), &shown["unlisted"]), (301, &json!(21)));
}

#[tokio::test]
async fn requests_at_once_each_count_once() {
    let scene = Scene::start(json!({ "/a": public() }), json!({ "/b": public() })).await;
    let paths = ["/a", "/b", "/c"].into_iter().cycle().take(300);
    join_all(paths.map(async |path| scene.gateway.get(path).await)).await;
    assert_eq!(counted_since(&scene.gateway, [0; 5], 300).await, [100, 100, 100, 0, 0]);
}
