//! The route file over HTTP, from Cloud Storage (an emulator) and from Firestore (a fake).

use super::fleet::metric_becomes;
use super::reload::{routes, serves};
use crate::support::*;

fn reading(source: impl ToString) -> Setup {
    Gateway::with_routes("").env("ROUTE_CONFIG_PATH", source).env("ROUTE_CONFIG_POLL", 0.05)
}

#[tokio::test]
async fn a_url_is_polled_and_its_secrets_stay_out_of_the_log() {
    let backend = Backend::echo();
    let source = Backend::always(Answer::json(200, routes(&backend, "/v1")));
    let gateway = reading(format!("http://me:hunter2@{}/routes?signature=s3cret", source.address())).start().await;
    gateway.get("/v1").await.expect(200);
    assert_eq!(source.last().header("authorization"), Some("Basic bWU6aHVudGVyMg=="));
    assert_eq!(source.last().target, "/routes?signature=s3cret");

    source.answer(Answer::json(500, routes(&backend, "/v2")));
    gateway.wait_for_line("the server answered 500").await;
    source.stop().await;
    gateway.wait_for_line("refused").await;
    gateway.get("/v1").await.expect(200);

    source.answer(Answer::json(200, routes(&backend, "/v2")));
    source.resume();
    serves(&gateway, "/v2").await;
    let log = gateway.stderr();
    assert!(!log.contains("hunter2") && !log.contains("s3cret"), "{log}");
}

#[tokio::test]
async fn a_redirect_is_followed_without_the_password() {
    let backend = Backend::echo();
    let target = Backend::always(Answer::json(200, routes(&backend, "/v1")));
    let source = Backend::always(Answer::status(302).header("location", &target.url()));
    let gateway = reading(format!("http://me:hunter2@{}/", source.address())).start().await;
    gateway.get("/v1").await.expect(200);
    assert_eq!(target.last().header("authorization"), None);

    source.answer(Answer::status(302).header("location", "/again"));
    gateway.wait_for_line("more than 5 redirects").await;
}

#[tokio::test]
async fn the_gateway_stays_unready_until_its_source_answers() {
    let (backend, source) = (Backend::echo(), Backend::always(Answer::status(503)));
    let gateway = reading(source.url()).env("ROUTE_CONFIG_POLL", 3600).start_unready().await;
    gateway.wait_for_line("there are no routes yet").await;
    gateway.get("/healthz").await.expect(200);
    gateway.get("/readyz").await.expect(503);
    gateway.get("/v1").await.expect_error(503, "gateway.dependency_unavailable");

    source.answer(Answer::json(200, routes(&backend, "/v1")));
    gateway.ready().await;
    gateway.get("/v1").await.expect(200);
}

#[tokio::test]
async fn the_copy_in_redis_serves_when_the_source_fails_at_start() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let source = Backend::always(Answer::json(200, routes(&backend, "/v1")));
    let first = reading(source.url()).redis(&redis).start().await;
    eventually("the copy", async || redis.run(&["EXISTS", "routes:document"]).await == 1).await;
    drop(first);

    source.answer(Answer::status(503));
    let gateway = reading(source.url()).redis(&redis).start().await;
    gateway.get("/v1").await.expect(200);
    assert_eq!(gateway.metric("gateway_config_last_reload_successful", &[]).await, 0.0);
    source.answer(Answer::json(200, routes(&backend, "/v2")));
    serves(&gateway, "/v2").await;
    metric_becomes(&gateway, "gateway_config_last_reload_successful", &[], 1.0).await;
}

#[tokio::test]
async fn a_source_that_hangs_does_not_hold_up_start_up() {
    let (backend, redis, source) = (Backend::echo(), Redis::start().await, Backend::echo());
    source.slow_down(600_000);
    redis.run(&["SET", "routes:document", &routes(&backend, "/v1").to_string()]).await;
    let gateway = reading(source.url()).redis(&redis).start().await;
    gateway.get("/v1").await.expect(200);
    gateway.wait_for_line("no answer yet").await;
}

#[tokio::test]
async fn a_bad_remote_file_stops_start_up_and_says_where_unless_redis_has_a_good_copy() {
    let source = Backend::always(Answer::json(200, "{\n  \"/a\": { \"bakend\": \"app\" } }"));
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let setup = || reading(format!("{}/routes", source.url()));
    for setup in [setup(), setup().redis(&redis)] {
        let ran = setup.run_to_exit().await;
        assert!(ran.expect(2).stderr.contains("/routes:2:11: error:"), "{ran:?}");
    }

    let copy = routes(&backend, "/v1").to_string();
    redis.run(&["SET", "routes:document", &copy]).await;
    Gateway::with_routes("{").redis(&redis).run_to_exit().await.expect(2);
    let gateway = setup().redis(&redis).start().await;
    gateway.get("/v1").await.expect(200);
    gateway.wait_for_line("/routes:2:11: error:").await;
    assert_eq!(gateway.metric("gateway_config_last_reload_successful", &[]).await, 0.0);
    assert_eq!(redis.run(&["GET", "routes:document"]).await, copy);
    source.answer(Answer::json(200, routes(&backend, "/v2")));
    serves(&gateway, "/v2").await;
}

#[tokio::test]
async fn a_source_that_cannot_work_stops_start_up() {
    for source in ["gs://bucket", "firestore://project/collection", "s3://bucket/routes", "missing.json"] {
        let ran = reading(source).run_to_exit().await;
        assert!(ran.expect(2).stderr.contains("ROUTE_CONFIG_PATH"), "{ran:?}");
    }
}

#[tokio::test]
async fn an_object_in_cloud_storage_is_polled() {
    let (backend, port, client) = (Backend::echo(), free_port().to_string(), Client::http1());
    let arguments = ["start", "--host", "127.0.0.1", "--port", &port, "--in-memory", "--default-bucket", "config"];
    let _emulator = Process::spawn(tool("gcp-storage-emulator").args(arguments));
    let upload = async |path| {
        let url = format!(
            "http://127.0.0.1:{port}/upload/storage/v1/b/config/o?uploadType=media&name=prod%2Fmy%20routes.json"
        );
        let call = client.request("POST", &url).header("content-type", "text/plain");
        call.body(routes(&backend, path).to_string()).try_send().await.is_ok_and(|reply| reply.status == 200)
    };
    eventually("the emulator to take an object", async || upload("/v1").await).await;

    for host in [format!("127.0.0.1:{port}"), format!("http://127.0.0.1:{port}/")] {
        assert!(upload("/v1").await);
        let gateway = reading("gs://config/prod/my routes.json").env("STORAGE_EMULATOR_HOST", host).start().await;
        gateway.get("/v1").await.expect(200);
        assert!(upload("/v2").await);
        serves(&gateway, "/v2").await;
    }
}

#[tokio::test]
async fn a_firestore_document_is_polled() {
    const NAME: &str = "projects/p/databases/(default)/documents/gateway/routes";
    let document = |config: Value| {
        let document = json!({ "name": NAME, "fields": { "config": config }, "updateTime": "2026-01-31T08:00:00Z" });
        move |seen: &Seen| match seen.method == "GET" && seen.path() == format!("/v1/{NAME}") {
            true => Answer::json(200, &document),
            false => Answer::json(404, json!({ "error": { "code": 404, "status": "NOT_FOUND" } })),
        }
    };
    let backend = Backend::echo();
    let holding = |path| document(json!({ "stringValue": routes(&backend, path).to_string() }));
    let firestore = Backend::new(holding("/v1"));
    let setup = reading("firestore://p/gateway/routes").env("FIRESTORE_EMULATOR_HOST", firestore.address());
    let gateway = setup.start().await;
    assert_eq!(firestore.last().header("authorization"), None);

    firestore.answer_with(document(json!({ "mapValue": { "fields": {} } })));
    gateway.wait_for_line("needs a string field `config`").await;
    gateway.get("/v1").await.expect(200);
    firestore.answer_with(holding("/v2"));
    serves(&gateway, "/v2").await;
}
