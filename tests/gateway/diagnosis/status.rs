//! `GET /admin/status`.

use super::*;

fn results(status: &Value) -> Vec<&str> {
    status["route_config"]["changes"].as_array().unwrap().iter().map(|it| it["result"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn the_route_file_has_its_hash_its_error_and_its_last_twenty_changes() {
    let backend = Backend::echo();
    let good = simple_routes(&backend).to_string();
    let gateway = Gateway::with_routes(&good).admin().start().await;
    let first = status(&gateway).await;
    let file = &first["route_config"];
    assert_eq!([&first["redis"], &file["source"], &file["hash"]], ["embedded", "routes.json", &sha256_hex(&good)]);
    assert_eq!((file.get("error"), &first["issuers"]), (Some(&Value::Null), &json!([])));

    gateway.write_routes("{");
    status_with(&gateway, "/route_config/changes/0/hash", sha256_hex("{")).await;
    for _ in 0..3 {
        gateway.signal(Signal::HUP);
        sleep_ms(50).await;
    }
    let rejected = status(&gateway).await;
    assert_eq!(results(&rejected), ["rejected", "loaded"]);
    assert!(rejected["route_config"]["error"].as_str().unwrap().starts_with("routes.json:1:"), "{rejected}");
    assert!(["hash", "loaded_at"].iter().all(|key| rejected["route_config"][key] == file[key]), "{rejected}");

    gateway.write_routes(&good);
    let restored = status_with(&gateway, "/route_config/error", Value::Null).await;
    assert_eq!(results(&restored), ["restored", "rejected", "loaded"]);

    let version = |n: usize| format!("{good}{}", " ".repeat(n));
    for n in 1..=21 {
        gateway.reload(version(n)).await;
    }
    let last = &status(&gateway).await["route_config"];
    let hashes: Vec<_> = last["changes"].as_array().unwrap().iter().map(|change| change["hash"].clone()).collect();
    assert_eq!(hashes, (2..=21).rev().map(|n| json!(sha256_hex(&version(n)))).collect::<Vec<_>>());
    assert_eq!((&last["hash"], &last["loaded_at"]), (&hashes[0], &last["changes"][0]["time"]));
}

#[tokio::test]
async fn it_answers_with_nothing_working_and_shows_no_secret() {
    let with_secrets = |url: String| url.replace("://", "://user:SECRET@") + "/file?key=SECRET";
    let (source, redis) = (dead_url(), format!("redis://:SECRET@127.0.0.1:{}", free_port()));
    let setup = Gateway::with_routes("").admin().env("ROUTE_CONFIG_PATH", with_secrets(source.clone()));
    let setup = setup.env("REDIS_URL", redis).env("JWT_PUBLIC_JWKS_URL", with_secrets(dead_url()));
    let gateway = setup.start_unready().await;
    let status = status_with(&gateway, "/issuers/0/state", "invalid").await;
    let file = &status["route_config"];
    assert_eq!([&status["redis"], &file["source"]], ["disconnected", &format!("{source}/file")]);
    assert!(file["hash"].is_null() && file["loaded_at"].is_null() && file["error"].is_string(), "{file}");
    assert_eq!(results(&status), ["unreadable"]);
    assert!(status["issuers"][0]["error"].is_string() && !status.to_string().contains("SECRET"), "{status}");
    assert_eq!(steps(&kept(&gateway, gateway.get("/any").await.expect(503)).await).len(), 1);
}

#[tokio::test]
async fn the_copy_in_redis_does_not_hide_that_the_source_is_down() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let source = Backend::always(Answer::json(200, simple_routes(&backend)));
    let setup = || Gateway::with_routes("").env("ROUTE_CONFIG_PATH", source.url()).redis(&redis).admin();
    let first = setup().start().await;
    eventually("the copy", async || redis.run(&["EXISTS", "routes:document"]).await == 1).await;
    source.answer(Answer::status(500));
    let file = &status(&setup().start().await).await["route_config"];
    assert_eq!(file["hash"], status(&first).await["route_config"]["hash"]);
    assert!(file["error"].as_str().unwrap().contains("500"), "{file}");
    assert_eq!(file["changes"][1]["source"], "routes:document");
}

#[tokio::test]
async fn issuers_redis_and_events_show_an_outage_and_its_end() {
    let (backend, default, staff) = (Backend::echo(), Issuer::start(), Issuer::start());
    let mut redis = Redis::start().await;
    let entry =
        json!({ "issuer": "https://staff.test", "audience": "a", "jwks_url": staff.jwks_url(), "user_prefix": "s|" });
    let routes = merged(simple_routes(&backend), json!({ "issuers": { "staff": entry } }));
    let gateway = Gateway::with_routes(routes).issuer(&default).redis(&redis).admin().start().await;
    let well = status_with(&gateway, "/issuers/1/state", "valid").await;
    assert_eq!(
        [&well["redis"], &well["issuers"][0]["name"], &well["issuers"][1]["name"]],
        ["connected", "default", "staff"]
    );
    assert!(well["issuers"][1]["last_fetch"].is_string() && well["events"]["last_event"].is_null(), "{well}");

    staff.stop().await;
    gateway.admin("POST", "/admin/events").json(json!({ "event": "key.rotated" })).await.expect(200);
    redis.run(&["PUBLISH", "gateway:events", r#"{"event": "other"}"#]).await;
    status_with(&gateway, "/events/sources/1/counts/unknown", 1).await;
    status_with(&gateway, "/issuers/0/state", "valid").await;
    let stale = status_with(&gateway, "/issuers/1/state", "stale").await;
    assert!(stale["issuers"][1]["keys"] == 1 && stale["issuers"][1]["error"].is_string(), "{stale}");
    assert_eq!(stale["events"]["sources"][0]["counts"]["applied"], 1);
    assert_eq!(stale["events"]["last_event"]["event"], "jwt.jwks.rotated");
    staff.resume();
    assert!(status_with(&gateway, "/issuers/1/state", "valid").await["issuers"][1]["error"].is_null());

    redis.stop();
    status_with(&gateway, "/redis", "disconnected").await;
    status_with(&gateway, "/events/sources/1/state", "down").await;
    redis.restart().await;
    status_with(&gateway, "/redis", "connected").await;
    status_with(&gateway, "/events/sources/1/state", "up").await;
}

#[tokio::test]
async fn the_permission_service_shows_a_failed_call_until_one_succeeds() {
    let (backend, issuer, service) = (Backend::echo(), Issuer::start(), Backend::always(Answer::status(500)));
    let routes = merged(simple_routes(&backend), json!({ "/admins": { "x-required-permission": "admin" } }));
    let setup = Gateway::with_routes(routes).issuer(&issuer).env("USER_PERMISSIONS_URL", service.url());
    let gateway = setup.admin().start().await;
    let call = || gateway.get("/admins").bearer(&issuer.token(json!({})));
    call().await.expect(503);
    let error = "the reply, with status 500 Internal Server Error, holds no answer";
    assert_eq!(status(&gateway).await["services"], json!([{ "name": "user permissions", "error": error }]));
    service.answer(Answer::json(200, json!({ "permissions": ["admin"] })));
    eventually("an answer", async || call().await.status == 200).await;
    assert!(status(&gateway).await["services"][0]["error"].is_null());
}

#[cfg(feature = "gcp")]
#[tokio::test]
async fn a_subscription_that_cannot_be_pulled_is_down() {
    let backend = Backend::echo();
    let setup = Gateway::with_routes(simple_routes(&backend)).env("PUBSUB_SUBSCRIPTION", "projects/p/subscriptions/s");
    let gateway = setup.env("PUBSUB_EMULATOR_HOST", format!("127.0.0.1:{}", free_port())).admin().start().await;
    let source = &status_with(&gateway, "/events/sources/1/state", "down").await["events"]["sources"][1];
    assert!(source["name"] == "pubsub" && source["error"].is_string(), "{source}");
}

#[tokio::test]
async fn a_dead_backend_with_no_health_check_is_failing_until_it_serves_again() {
    let backend = Backend::echo();
    let gateway = Gateway::with_routes(simple_routes(&backend)).admin().start().await;
    let address = async || gateway.admin("GET", "/admin/backends").await.data()[0]["addresses"][0].clone();
    backend.stop().await;
    gateway.get("/open").await.expect(502);
    eventually("the ejection to end", async || address().await["ejected"] == false).await;
    assert_eq!(address().await["failing"], true);
    backend.resume();
    gateway.get("/open").await.expect(200);
    assert_eq!(address().await["failing"], false);
}
