//! `validate`

use super::*;

async fn shop() -> Site {
    let line = json!({ "type": "object", "properties": { "count": { "type": "integer", "minimum": 1 } }, "required": ["count"] });
    let order = json!({
        "type": "object", "required": ["lines"], "additionalProperties": false,
        "properties": { "user_id": { "type": "string" }, "lines": { "type": "array", "items": { "$ref": "#/schemas/line" } } },
    });
    let query =
        json!({ "properties": { "limit": { "type": "integer", "maximum": 100 } }, "additionalProperties": false });
    let file = json!({
        "schemas": { "order": order, "line": line },
        "/orders": { "validate": { "body": "order", "query": query }, "token_from": ["header", "query:access_token"] },
        "/own": { "validate": { "body": "order" }, "x-condition": { "body.user_id": "{{X-User-ID}}" } },
        "/once": { "validate": { "body": "line", "optional_body": true }, "rate_limit": { "rate_per_hour": 1, "burst": 1 } },
        "/items": [{ "method": "POST" }, { "method": "PUT", "validate": { "body": "line" } }],
        "/**": {},
    });
    Site::start(Backend::echo(), file).await
}

fn post(site: &Site, path: &str, body: impl Into<reqwest::Body>) -> Call {
    site.call("ann", "POST", path).header("content-type", "application/json").body(body)
}

#[track_caller]
fn pointers(reply: Reply) -> Vec<String> {
    let details = reply.expect_error(422, "request.invalid_payload")["details"].as_array().unwrap().clone();
    assert!(details.iter().all(|it| it.as_object().unwrap().keys().eq(["pointer", "message"])), "{details:?}");
    details.iter().map(|it| it["pointer"].as_str().unwrap().to_owned()).collect()
}

fn in_chunks(body: &str) -> reqwest::Body {
    let chunks: Vec<_> = body.as_bytes().chunks(1000).map(|chunk| Ok::<_, std::io::Error>(chunk.to_vec())).collect();
    reqwest::Body::wrap_stream(futures_util::stream::iter(chunks))
}

#[tokio::test]
async fn what_passes_is_forwarded_byte_for_byte() {
    let site = shop().await;
    let small = "{ \"user_id\" : \"\\u0061nn\",\n\"lines\": [{\"count\": 1.0}] }".to_owned();
    let large = json!({ "user_id": "ann", "lines": vec![json!({ "count": 2 }); 50_000] }).to_string();
    for (body, path) in [&small, &large].into_iter().flat_map(|body| [(body, "/orders?limit=%31"), (body, "/own")]) {
        for sent in [body.clone().into(), in_chunks(body)] {
            post(&site, path, sent).await.expect(200);
            assert!(site.app.last().body == body.as_bytes() && site.app.last().target == path);
        }
    }
    site.get("ann", "/orders?limit=100").await.expect(200);
    site.gateway.get(&format!("/orders?access_token={}", site.issuer.token(json!({})))).await.expect(200);
}

#[tokio::test]
async fn what_fails_is_refused_with_its_places_and_never_forwarded() {
    let site = shop().await;
    for (body, expected) in [
        (r#"{"lines": [{"count": 0}, {}, {"count": 1}]}"#, &["/lines/0/count", "/lines/1"][..]),
        (r#"{"lines": [{"count": 0, "count": 1}]}"#, &["/lines/0/count"]),
        (r#"{"lines": [], "admin": true}"#, &[""]),
        (r#"{"lines": []} {}"#, &[""]),
        ("", &[""]),
        (&"[".repeat(100_000), &[""]),
    ] {
        assert_eq!(pointers(post(&site, "/orders", body.to_owned()).await), expected, "{body:.40}");
    }
    assert_eq!(pointers(post(&site, "/orders", json!({ "lines": vec![0; 100] }).to_string()).await).len(), 20);
    assert_eq!(pointers(site.call("ann", "POST", "/orders").await), [""]);
    assert_eq!(pointers(site.get("ann", "/orders?limit=101").await), ["/limit"]);

    let good = r#"{"lines": []}"#;
    site.call("ann", "POST", "/orders")
        .header("content-type", "text/plain")
        .body(good)
        .await
        .expect_error(415, "request.unsupported_encoding");
    post(&site, "/orders", good).header("content-encoding", "gzip").await.expect(415);
    let head = format!(
        "POST /orders HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\nContent-Type: application/json\r\n",
        site.issuer.token(json!({}))
    );
    site.raw(format!("{head}Content-Length: 1048577\r\n\r\n")).await.expect_error(413, "request.too_large");
    site.raw(format!(
        "{head}Transfer-Encoding: chunked\r\n\r\n100001\r\n{good}{}",
        " ".repeat((1 << 20) + 1 - good.len())
    ))
    .await
    .expect(413);
    assert_eq!(site.app.count(), 0);
    let failed =
        async |part| site.metric("gateway_validation_failed_total", &[("path", "/orders"), ("part", part)]).await;
    assert_eq!([failed("query").await, failed("body").await], [1.0, 12.0]);
}

#[tokio::test]
async fn it_comes_after_the_access_checks_and_before_the_limits() {
    let site = shop().await;
    assert_eq!(
        site.post("/orders").json(json!({})).await.expect_error(401, "auth.missing_token")["details"],
        Value::Null
    );
    post(&site, "/own", r#"{"user_id": "bob"}"#).await.expect_error(403, "rbac.condition_failed");
    for (body, status) in [("{}", 422), ("{}", 422), ("", 200), ("", 429)] {
        post(&site, "/once", body).await.expect(status);
    }
}

#[tokio::test]
async fn another_spelling_or_a_named_method_is_no_way_around_it() {
    let site = shop().await;
    for path in ["/ORDERS", "//orders", "/orders;x"] {
        post(&site, path, "{}").await.expect_error(400, "request.invalid_path");
    }
    post(&site, "/items?_method=PUT", "{}").await.expect_error(400, "request.malformed");
    assert_eq!(site.app.count(), 0);
}

#[tokio::test]
async fn a_schema_fetches_nothing_and_a_changed_one_holds_after_a_reload() {
    let (elsewhere, file) = (
        Backend::always(Answer::json(200, "{}")),
        |schema| json!({ "schemas": { "s": schema }, "/a": { "validate": { "body": "s" } } }),
    );
    for schema in [
        json!({ "$ref": elsewhere.url() }),
        json!({ "$id": elsewhere.url(), "$ref": "/other" }),
        json!({ "$schema": elsewhere.url() }),
        json!({ "$dynamicRef": elsewhere.url() }),
    ] {
        Gateway::with_routes(routes(&elsewhere, file(schema))).issuer(&Issuer::start()).run_to_exit().await.expect(2);
    }
    assert_eq!(elsewhere.connections(), 0);

    let site = Site::start(Backend::echo(), file(json!({ "type": "string" }))).await;
    post(&site, "/a", "1").await.expect(422);
    site.reload(routes(&site.app, file(json!({ "type": "integer" })))).await;
    post(&site, "/a", "1").await.expect(200);
}
