//! Reloading a local route file.

use std::cell::Cell;
use std::fs;
use std::os::unix::fs::symlink;

use super::fleet::{listener_is, metric_becomes};
use crate::support::*;

const RELOADS: &str = "gateway_config_reloads_total";
const LAST_OK: &str = "gateway_config_last_reload_successful";

/// A file with `/always` and one more public route.
pub fn routes(backend: &Backend, path: &str) -> Value {
    let rule = json!({ "method": ["GET"], "backend": "app", "public": true });
    json!({ "backends": { "app": backend.url() }, "/always": rule, path: rule })
}

pub async fn serves(gateway: &Gateway, path: &str) {
    eventually(&format!("{path} to be served"), async || gateway.get(path).await.status == 200).await;
}

async fn polling(backend: &Backend, seconds: f64) -> Gateway {
    Gateway::with_routes(routes(backend, "/v1")).env("ROUTE_CONFIG_POLL", seconds).admin().start().await
}

#[tokio::test]
async fn an_edit_of_the_same_size_and_time_is_seen() {
    let backend = Backend::echo();
    let gateway = Gateway::with_routes(routes(&backend, "/v1")).start().await;
    let path = gateway.path("routes.json");
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    fs::write(&path, routes(&backend, "/v2").to_string()).unwrap();
    fs::File::open(&path).unwrap().set_modified(modified).unwrap();

    serves(&gateway, "/v2").await;
    gateway.get("/v1").await.expect_error(404, "gateway.route_not_found");
    gateway.wait_for_line("config_change_detected").await;
    metric_becomes(&gateway, RELOADS, &[("result", "ok")], 1.0).await;
}

#[tokio::test]
async fn a_config_map_is_followed_through_its_symlink_swap() {
    let (backend, mount) = (Backend::echo(), tempfile::tempdir().unwrap());
    let at = |name: &str| mount.path().join(name);
    let project = |version: &str| {
        fs::create_dir(at(version)).unwrap();
        fs::write(at(version).join("routes.json"), routes(&backend, &format!("/{version}")).to_string()).unwrap();
        symlink(version, at("..data_tmp")).unwrap();
        fs::rename(at("..data_tmp"), at("..data")).unwrap();
    };
    project("v1");
    symlink("..data/routes.json", at("routes.json")).unwrap();
    let setup = Gateway::with_routes("").env("ROUTE_CONFIG_PATH", at("routes.json").display());
    let gateway = setup.env("ROUTE_CONFIG_POLL", 0.05).start().await;
    gateway.get("/v1").await.expect(200);
    project("v2");
    fs::remove_dir_all(at("v1")).unwrap();
    serves(&gateway, "/v2").await;
}

#[tokio::test]
async fn sighup_and_an_event_reload_without_waiting_for_a_poll() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let start = || Gateway::with_routes(routes(&backend, "/v1")).env("ROUTE_CONFIG_POLL", 3600).redis(&redis).admin();
    let (first, second) = tokio::join!(start().start(), start().start());
    listener_is(&second, "redis", 1.0).await;
    first.write_routes(routes(&backend, "/v2"));
    first.signal(Signal::HUP);
    serves(&first, "/v2").await;

    first.write_routes(routes(&backend, "/v3"));
    second.write_routes(routes(&backend, "/v3"));
    first.admin("POST", "/admin/events").json(json!({ "event": "route_config.updated" })).await.expect(200);
    serves(&first, "/v3").await;
    serves(&second, "/v3").await;
    assert!(second.admin("GET", "/admin/routes").await.data().to_string().contains("/v3"));
}

#[tokio::test]
async fn a_bad_file_never_replaces_a_good_one_and_is_reported_once() {
    let backend = Backend::echo();
    let gateway = polling(&backend, 0.02).await;
    let next = routes(&backend, "/v2").to_string();
    let with_typo = next.replace("\"public\":true", "\"x-required-permision\":\"a\"");
    let without_jwks = next.replace("\"public\":true", "\"public\":false");
    let bad_files = ["", &next[..next.len() - 1], "{}", &with_typo, "\0\0\0\0", &without_jwks];
    for (before, bad) in bad_files.iter().enumerate() {
        gateway.write_routes(bad);
        metric_becomes(&gateway, RELOADS, &[("result", "error")], before as f64 + 1.0).await;
        gateway.get("/v1").await.expect(200);
    }
    fs::remove_file(gateway.path("routes.json")).unwrap();
    metric_becomes(&gateway, RELOADS, &[("result", "error")], 7.0).await;
    sleep_ms(300).await;
    gateway.get("/v1").await.expect(200);
    assert_eq!(gateway.metric(LAST_OK, &[]).await, 0.0);

    gateway.write_routes(next);
    gateway.wait_for_line("config_change_detected").await;
    metric_becomes(&gateway, LAST_OK, &[], 1.0).await;
    let log = gateway.stderr();
    assert_eq!(log.matches("config_reload_failed").count(), 7, "{log}");
    assert!(log.contains("x-required-permision"), "{log}");
}

#[tokio::test]
async fn putting_the_old_file_back_clears_the_failure() {
    let backend = Backend::echo();
    let gateway = polling(&backend, 0.02).await;
    gateway.write_routes("{");
    metric_becomes(&gateway, LAST_OK, &[], 0.0).await;
    gateway.write_routes(routes(&backend, "/v1"));
    metric_becomes(&gateway, LAST_OK, &[], 1.0).await;
    assert_eq!(gateway.metric(RELOADS, &[("result", "ok")]).await, 0.0);
}

#[tokio::test]
async fn a_hundred_reloads_under_load_fail_no_request() {
    let backend = Backend::echo();
    backend.slow_down(5);
    let gateway = polling(&backend, 0.01).await;
    let done = Cell::new(false);
    let reload = async {
        for version in 2..102 {
            gateway.write_routes(routes(&backend, &format!("/v{version}")));
            serves(&gateway, &format!("/v{version}")).await;
        }
        done.set(true);
    };
    let callers = (0..4).map(async |_| {
        let mut answered = 0;
        while !done.get() {
            gateway.get("/always").await.expect(200);
            answered += 1;
        }
        answered
    });
    let ((), answered) = tokio::join!(reload, futures_util::future::join_all(callers));
    assert!(answered.iter().sum::<u32>() >= 100, "{answered:?}");
    metric_becomes(&gateway, RELOADS, &[("result", "ok")], 100.0).await;
}

#[tokio::test]
async fn redis_shows_the_rules_in_force() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let setup = Gateway::with_routes(routes(&backend, "/v1")).env("ROUTE_CONFIG_POLL", 0.05);
    let gateway = setup.redis(&redis).start().await;
    let exists = async |key| redis.run(&["EXISTS", key]).await == 1;
    eventually("the rule in Redis", async || exists("routes:/v1:GET").await).await;
    let rule: Value = serde_json::from_str(redis.run(&["GET", "routes:/v1:GET"]).await.as_str().unwrap()).unwrap();
    assert_eq!((&rule["backend"], &rule["public"]), (&json!("app"), &json!(true)));
    assert!((240..=300).contains(&redis.run(&["TTL", "routes:/v1:GET"]).await.as_i64().unwrap()));

    gateway.write_routes(routes(&backend, "/v2"));
    eventually("the new rule in Redis", async || exists("routes:/v2:GET").await).await;
    assert!(!exists("routes:/v1:GET").await);
    gateway.write_routes("{");
    metric_becomes(&gateway, LAST_OK, &[], 0.0).await;
    assert_eq!(redis.run(&["GET", "routes:document"]).await, routes(&backend, "/v2").to_string());
    assert_eq!(redis.run(&["TTL", "routes:document"]).await, -1);
}

#[tokio::test]
async fn a_large_file_reaches_redis_whole_and_a_newer_one_does_not_wait_for_it() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let with_rules = |count| {
        let mut file = routes(&backend, "/v1");
        (0..count).for_each(|n| file[format!("/many/{n}")] = json!({ "backend": "app", "public": true }));
        file
    };
    let gateway = Gateway::with_routes(with_rules(20_000)).env("ROUTE_CONFIG_POLL", 0.05).redis(&redis).start().await;
    let keys = async || redis.run(&["KEYS", "routes:/many/*"]).await.as_array().map_or(0, Vec::len);
    eventually("the first page", async || keys().await > 0).await;
    gateway.write_routes(with_rules(300));
    eventually("the smaller file's keys alone", async || keys().await == 300 * 7).await;
}

#[tokio::test]
async fn a_redis_that_comes_back_empty_is_given_the_routes_again() {
    let (backend, mut redis) = (Backend::echo(), Redis::start().await);
    let _gateway = Gateway::with_routes(routes(&backend, "/v1")).redis(&redis).start().await;
    let has_routes = async |redis: &Redis| redis.run(&["EXISTS", "routes:document", "routes:/v1:GET"]).await == 2;
    eventually("the routes in Redis", async || has_routes(&redis).await).await;
    redis.stop();
    redis.restart().await;
    eventually("the routes in Redis again", async || has_routes(&redis).await).await;
}
