//! A body is known only as far as the live rule read it.

use super::*;

fn wanting(n: u8) -> Value {
    json!({ "public": true, "x-condition": { "body.n": n } })
}

/// It declares no length.
fn streamed(call: Call, content_type: &str, body: String) -> Call {
    let chunks = futures_util::stream::iter([Ok::<_, std::io::Error>(body)]);
    call.header("content-type", content_type).body(reqwest::Body::wrap_stream(chunks))
}

#[tokio::test]
async fn a_body_that_the_live_rule_read_is_decided_and_any_other_is_unknown() {
    let validated = json!({ "public": true, "validate": { "body": { "required": ["m"] } } });
    let scene = Scene::start(
        json!({ "/unread": public(), "/read": wanting(1), "/checked": wanting(1), "/valid": validated }),
        json!({ "/unread": wanting(1), "/read": wanting(2), "/checked": validated, "/valid": wanting(1) }),
    )
    .await;
    let post = |path, body| scene.gateway.post(path).json(body);
    scene.expect_unknown(post("/unread", json!({ "n": 1 })), 200, "body").await;
    scene.expect(scene.gateway.post("/unread"), 200, "would_refuse").await;
    scene.expect(post("/read", json!({ "n": 1 })), 200, "would_refuse").await;
    scene.expect(post("/read", json!({ "n": 2 })), 403, "would_admit").await;
    scene.expect(post("/checked", json!({ "n": 1 })), 200, "would_refuse").await;
    scene.expect(post("/valid", json!({ "n": 1 })), 422, "would_admit").await;
    scene.expect_unknown(post("/read", json!({ "n": 1, "text": "x".repeat(70_000) })), 200, "body").await;
}

#[tokio::test]
async fn a_body_that_is_not_kept_fares_alike_under_the_same_conditions() {
    let rule = |permission| merged(needs(permission), json!({ "x-condition": { "body.n": 1 } }));
    let scene = Scene::start(json!({ "/a": rule("old") }), json!({ "/a": rule("new") })).await;
    let (both, old) = (scene.token("ann", &["old", "new"]), scene.token("bob", &["old"]));
    let post = |token, n| scene.gateway.post("/a").bearer(token).json(json!({ "n": n, "text": "x".repeat(70_000) }));
    scene.expect(post(&both, 1), 200, "same").await;
    scene.expect(post(&both, 2), 403, "same").await;
    scene.expect(post(&old, 1), 200, "would_refuse").await;
}

#[tokio::test]
async fn a_late_denial_is_a_refusal() {
    let scene = Scene::start(json!({ "/a": wanting(1) }), json!({ "/a": public() })).await;
    let (before, mut wire) = (counts(&scene.gateway).await, Wire::connect(scene.gateway.address).await);
    wire.send(
        "POST /a HTTP/1.1\r\nHost: a\r\nContent-Type: application/x-ndjson\r\nTransfer-Encoding: chunked\r\n\r\n",
    )
    .await;
    wire.send_chunk("{\"n\":1}\n").await;
    sleep_ms(100).await;
    wire.send_chunk("{\"n\":2}\n").await;
    wire.read_reply().await.unwrap().expect(403);
    assert_eq!(next_change(&scene.gateway, before).await, "would_admit");
}

#[tokio::test]
async fn a_form_may_name_a_method_whose_rule_has_changed() {
    let file = |delete: Value| {
        let post = json!({ "method": "POST", "public": true });
        json!({ "/a": [post, merged(delete, json!({ "method": "DELETE" }))], "/b": post })
    };
    let scene = Scene::start(file(public()), file(json!({}))).await;
    const FORM: &str = "application/x-www-form-urlencoded";
    let short = |body: &'static str| scene.gateway.post("/a").header("content-type", FORM).body(body);
    scene.expect(short("n=1"), 200, "same").await;
    scene.expect(short("_method=DELETE"), 200, "would_refuse").await;
    scene.expect_unknown(streamed(scene.gateway.post("/a"), FORM, "n=1".into()), 200, "body").await;
    scene.expect(streamed(scene.gateway.post("/b"), FORM, "n=1".into()), 200, "same").await;
}

#[tokio::test]
async fn a_length_is_held_to_the_candidates_limit_where_it_is_known() {
    let most = |bytes: u32| json!({ "public": true, "max_body_bytes": bytes });
    let scene = Scene::start(
        json!({ "/lower": most(100), "/higher": most(10) }),
        json!({ "/lower": most(10), "/higher": most(100) }),
    )
    .await;
    let put = |path| scene.gateway.request("PUT", path);
    scene.expect(put("/lower").body("x".repeat(50)), 200, "would_refuse").await;
    scene.expect(put("/higher").body("x".repeat(50)), 413, "would_admit").await;
    for (path, bytes, status, change) in [
        ("/lower", 50, 200, "unknown"),
        ("/lower", 500, 413, "same"),
        ("/higher", 5, 200, "same"),
        ("/higher", 50, 413, "unknown"),
    ] {
        scene.expect(streamed(put(path), "image/png", "x".repeat(bytes)), status, change).await;
    }
}
