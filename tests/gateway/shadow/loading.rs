//! Where a candidate comes from, when it is loaded again, and what a bad one does.

use super::*;

fn opening(backend: &Backend, path: &str) -> String {
    routes(backend, json!({ path: public() })).to_string()
}

async fn hash_after(gateway: &Gateway, before: &Value) -> Value {
    report_when(gateway, |shown| shown["hash"] != *before).await["hash"].take()
}

#[tokio::test]
async fn findings_start_again_when_either_file_changes_and_the_metric_goes_on() {
    let scene = Scene::start(json!({ "/a": public() }), json!({ "/b": public() })).await;
    let Scene { gateway, backend, .. } = &scene;
    scene.expect(gateway.get("/a"), 200, "would_refuse").await;
    let first = report(gateway).await;

    gateway.write_file("shadow.json", opening(backend, "/c"));
    let second = report_when(gateway, |shown| shown["hash"] != first["hash"]).await;
    assert_eq!((&second["would_refuse"], &second["examples"]), (&json!(0), &json!([])));
    assert!(second["since"].as_str() > first["since"].as_str());
    scene.expect(gateway.get("/c"), 404, "would_admit").await;

    gateway.signal(Signal::HUP);
    sleep_ms(200).await;
    assert_eq!(report(gateway).await["would_admit"], 1);
    gateway.reload(opening(backend, "/c")).await;
    assert_eq!(report(gateway).await["would_admit"], 0);
    scene.expect(gateway.get("/c"), 200, "same").await;
    assert_eq!(counts(gateway).await, [1, 1, 1, 0, 0]);
}

#[tokio::test]
async fn a_signal_and_an_event_each_reload_both_files() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let setup = shadowing(opening(&backend, "/a"), opening(&backend, "/a")).env("ROUTE_CONFIG_POLL", 3600);
    let gateway = setup.redis(&redis).start().await;
    let mut hash = hash_after(&gateway, &Value::Null).await;
    for path in ["/signal", "/event"] {
        gateway.write_routes(opening(&backend, path));
        gateway.write_file("shadow.json", opening(&backend, path));
        if path == "/signal" {
            gateway.signal(Signal::HUP);
        } else {
            gateway.admin("POST", "/admin/events").json(json!({ "event": "route_config.updated" })).await.expect(200);
        }
        hash = hash_after(&gateway, &hash).await;
        eventually("the live file", async || gateway.get(path).await.status == 200).await;
    }
}

#[tokio::test]
async fn a_bad_candidate_is_reported_once_and_the_last_good_one_stays() {
    let backend = Backend::echo();
    let gateway = shadowing(opening(&backend, "/a"), "{").env("ROUTE_CONFIG_POLL", 0.02).start().await;
    gateway.get("/a").await.expect(200);
    let shown = report_when(&gateway, |shown| shown["dropped"] == 1).await;
    assert!(shown["hash"].is_null() && shown["error"].as_str().unwrap().contains("shadow.json:1:"), "{shown}");

    gateway.write_file("shadow.json", opening(&backend, "/b"));
    let hash = hash_after(&gateway, &Value::Null).await;
    let own_secret =
        json!({ "public": true, "request_headers": { "set": { "x-a": "${env:SHADOW_ROUTE_CONFIG_PATH}" } } });
    for (rule, reason) in [(json!({}), "JWT_PUBLIC_JWKS_URL is required"), (own_secret, "secret of the gateway's own")]
    {
        gateway.write_file("shadow.json", routes(&backend, json!({ "/b": rule })).to_string());
        let shown = report_when(&gateway, |shown| shown["error"].as_str().is_some_and(|it| it.contains(reason))).await;
        assert_eq!(shown["hash"], hash);
    }
    let before = counts(&gateway).await;
    gateway.get("/b").await.expect(404);
    assert_eq!(next_change(&gateway, before).await, "would_admit");
    sleep_ms(200).await;
    assert_eq!(gateway.stderr().matches("shadow_config_failed").count(), 3);
    gateway.get("/readyz").await.expect(200);
    assert_eq!(gateway.metric("gateway_config_last_reload_successful", &[]).await, 1.0);
    assert_eq!(gateway.metric("gateway_config_reloads_total", &[]).await, 0.0);

    gateway.write_file("shadow.json", opening(&backend, "/b"));
    assert_eq!(report_when(&gateway, |shown| shown["error"].is_null()).await["would_admit"], 1);
}

#[tokio::test]
async fn a_source_that_is_missing_or_no_source_does_not_stop_start_up() {
    let backend = Backend::echo();
    for source in ["missing.json".into(), "s3://bucket/object".into(), dead_url()] {
        let gateway = shadowing(opening(&backend, "/a"), "").env("SHADOW_ROUTE_CONFIG_PATH", source).start().await;
        gateway.get("/a").await.expect(200);
        report_when(&gateway, |shown| shown["enabled"] == true && shown["error"].is_string()).await;
    }
}

#[tokio::test]
async fn a_url_a_directory_and_googles_stores_are_sources() {
    let backend = Backend::echo();
    let candidate = opening(&backend, "/b");
    let stored = candidate.clone();
    let server = Backend::new(move |seen| match seen.path().starts_with("/v1/projects/") {
        true => Answer::json(200, json!({ "fields": { "config": { "stringValue": stored } } })),
        false => Answer::json(200, &stored),
    });
    let url = format!("http://me:hunter2@{}/routes?signature=s3cret", server.address());
    for source in [&url, "folder", "gs://bucket/next.json", "firestore://p/c/d"] {
        let setup = shadowing(opening(&backend, "/a"), "").file("folder/b.json", &candidate);
        let setup =
            setup.env("STORAGE_EMULATOR_HOST", server.address()).env("FIRESTORE_EMULATOR_HOST", server.address());
        let gateway = setup.env("SHADOW_ROUTE_CONFIG_PATH", source).start().await;
        hash_after(&gateway, &Value::Null).await;
        gateway.get("/b").await.expect(404);
        let all = report_when(&gateway, |shown| shown["would_admit"] == 1).await.to_string() + &gateway.stderr();
        assert!(!all.contains("hunter2") && !all.contains("s3cret"), "{all}");
    }
}

#[tokio::test]
async fn a_source_that_hangs_holds_up_no_request_and_no_reload() {
    let (backend, source) = (Backend::echo(), Backend::echo());
    source.slow_down(600_000);
    let gateway = shadowing(opening(&backend, "/a"), "").env("SHADOW_ROUTE_CONFIG_PATH", source.url()).start().await;
    gateway.get("/a").await.expect(200);
    gateway.reload(opening(&backend, "/b")).await;
    gateway.get("/b").await.expect(200);
    assert_eq!(counted_since(&gateway, [0; 5], 2).await, [0, 0, 0, 0, 2]);
}

#[tokio::test]
async fn a_live_source_that_hangs_holds_up_no_reload_of_the_candidate() {
    let backend = Backend::echo();
    let source = Backend::always(Answer::json(200, opening(&backend, "/a")));
    let setup = shadowing("", opening(&backend, "/a")).env("ROUTE_CONFIG_PATH", source.url());
    let gateway = setup.env("ROUTE_CONFIG_POLL", 3600).start().await;
    let mut hash = hash_after(&gateway, &Value::Null).await;
    source.slow_down(600_000);
    for path in ["/b", "/c"] {
        gateway.write_file("shadow.json", opening(&backend, path));
        gateway.signal(Signal::HUP);
        hash = hash_after(&gateway, &hash).await;
    }
    assert!(!gateway.stderr().contains("config_reload_failed"), "the live fetch has ended");
}
