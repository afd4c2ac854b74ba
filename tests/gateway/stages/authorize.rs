//! `authorize`, against a fake of an AuthZEN server.

use super::*;

fn file(pdp: &Backend, settings: Value, rules: Value) -> Value {
    let entry = merged(json!({ "url": pdp.url(), "timeout": "30s" }), settings);
    merged(json!({ "authorizers": { "pdp": entry }, "/docs/{id}": { "authorize": "pdp" } }), rules)
}

#[tokio::test]
async fn the_question_names_the_caller_the_method_and_the_route() {
    let pdp = Backend::always(decision(true));
    let rules =
        json!({ "/files/{owner}/{*rest}": { "authorize": "pdp", "auth": ["jwt", "api_key"], "optional_auth": true } });
    let file = file(&pdp, json!({ "token": "${env:PDP_TOKEN}" }), rules);
    let site = Site::with(Backend::echo(), file, |setup| setup.env("PDP_TOKEN", "pdp-secret")).await;

    let reply = site.call("ann@acme", "DELETE", "/files/a%22b/%73ecret/x/?q=1").await;
    let asked = pdp.last();
    assert_eq!((&*asked.method, &*asked.target), ("POST", "/access/v1/evaluation"));
    assert_eq!(
        [asked.header("authorization"), asked.header("x-request-id")],
        [Some("Bearer pdp-secret"), Some(reply.expect(200).trace_id())]
    );
    let properties = json!({ "path": "/files/a%22b/secret/x", "params": { "owner": "a\"b", "rest": "secret/x" } });
    let expected = json!({
        "subject": { "type": "user", "id": "ann", "properties": { "tenant_id": "acme" } },
        "action": { "name": "DELETE" },
        "resource": { "type": "route", "id": "/files/{owner}/{*rest}", "properties": properties },
        "context": { "client_ip": "127.0.0.1" },
    });
    assert_eq!(asked.json(), expected);

    let key = site.admin("POST", "/admin/keys").json(json!({ "tenant_id": "acme", "tier": "enterprise" })).await.data();
    site.gateway.get("/files/a").api_key(key["key"].as_str().unwrap()).await.expect(200);
    assert_eq!(
        pdp.last().json()["subject"],
        json!({ "type": "api_key", "id": key["key_hash"], "properties": { "tenant_id": "acme" } })
    );
    site.gateway.get("/files/a").header("x-tenant-id", "acme").await.expect(200);
    assert_eq!(pdp.last().json()["subject"], json!({ "type": "anonymous", "id": "anonymous", "properties": {} }));
    assert!(!site.admin("GET", "/admin/routes").await.expect(200).text().contains("pdp-secret"));
}

#[tokio::test]
async fn only_a_plain_yes_admits_even_without_rbac() {
    let pdp = Backend::always(decision(false));
    let site =
        Site::with(Backend::echo(), file(&pdp, json!({}), json!({})), |setup| setup.env("RBAC_ENABLED", false)).await;
    let denied = site.get("ann", "/docs/1").await;
    denied.expect_error(403, "access.denied");
    assert_eq!(site.access_line(&denied).await["denied_by"], "pdp");

    let bodies = [
        "",
        "{}",
        "true",
        "[true]",
        r#"{"decision":"true"}"#,
        r#"{"decision":1}"#,
        r#"{"decision":false,"decision":true}"#,
    ];
    let statuses =
        [201, 302, 403, 500].map(|status| Answer::json(status, json!({ "decision": true })).header("location", "/"));
    for answer in bodies.map(|body| Answer::json(200, body)).into_iter().chain(statuses) {
        pdp.answer(answer);
        site.get("ann", "/docs/1").await.expect_error(503, "gateway.dependency_unavailable");
    }
    pdp.answer(decision(true).after_ms(60_000));
    site.reload(routes(&site.app, file(&pdp, json!({ "timeout": 50 }), json!({})))).await;
    site.get("ann", "/docs/1").await.expect_error(503, "gateway.dependency_unavailable");
    assert_eq!(site.app.count(), 0);
    for (result, count) in [("allow", 0.0), ("deny", 1.0), ("error", 12.0)] {
        assert_eq!(
            site.metric("gateway_authorizations_total", &[("authorizer", "pdp"), ("result", result)]).await,
            count
        );
    }
}

#[tokio::test]
async fn a_request_that_is_refused_otherwise_or_has_two_readings_is_not_asked_about() {
    let pdp = Backend::always(decision(true));
    let rules = json!({
        "/guarded": { "authorize": "pdp", "x-condition": { "query.a": "1" } },
        "/files/**": { "authorize": "pdp" },
        "/**": {},
    });
    let site = Site::start(Backend::echo(), file(&pdp, json!({}), rules)).await;
    site.gateway.get("/docs/1").await.expect_error(401, "auth.missing_token");
    site.get("ann", "/guarded").await.expect_error(403, "rbac.condition_failed");
    for path in ["/docs/secret;x", "/files/secret;x", "/files//secret", "/DOCS/1", "/docs/%FF"] {
        site.get("ann", path).await.expect_error(400, "request.invalid_path");
    }
    assert_eq!((pdp.count(), site.app.count()), (0, 0));
}

#[tokio::test]
async fn a_post_that_names_another_method_is_asked_about_as_that_too() {
    let pdp = Backend::new(|seen| decision(seen.json()["action"]["name"] != "DELETE"));
    let rules = json!({ "/notes": [{ "method": "POST" }, { "method": ["PUT", "DELETE"], "authorize": "pdp" }] });
    let site = Site::start(Backend::echo(), file(&pdp, json!({}), rules)).await;
    let form = |path: &str, body: &str| {
        site.call("ann", "POST", path).header("content-type", "application/x-www-form-urlencoded").body(body.to_owned())
    };
    form("/docs/1", "a=1").await.expect(200);
    assert_eq!(pdp.count(), 1);
    for path in ["/docs/1", "/notes"] {
        form(path, "_method=put").await.expect(200);
        for refused in
            [form(path, "_method=delete"), form(path, "_method=PURGE"), form(&format!("{path}?_method=DELETE"), "")]
        {
            refused.await.expect_error(400, "request.malformed");
        }
    }
}

#[tokio::test]
async fn an_answer_is_kept_for_its_own_question_until_an_event_covers_it() {
    let pdp = Backend::new(|seen| decision(seen.json()["resource"]["properties"]["params"]["id"] == "1").after_ms(100));
    let site = Site::start(Backend::echo(), file(&pdp, json!({ "cache_for": HOUR }), json!({}))).await;
    let everyone = ["ann@acme", "bob@acme", "ann@zeta"];
    let calls_for_all = async || {
        let before = pdp.count();
        let replies = all_of(everyone.iter().cycle().take(12).map(|who| site.get(who, "/docs/1"))).await;
        assert!(replies.iter().all(|reply| reply.status == 200));
        pdp.count() - before
    };
    assert_eq!([calls_for_all().await, calls_for_all().await], [3, 0]);
    for (scope, calls) in [
        (json!({ "user_id": "ann", "tenant_id": "acme" }), 1),
        (json!({ "user_id": "ann" }), 2),
        (json!({ "tenant_id": "zeta" }), 1),
        (json!({ "user_id": "cy" }), 0),
        (json!({}), 3),
    ] {
        site.event(merged(json!({ "event": "rbac.updated" }), scope.clone())).await;
        assert_eq!(calls_for_all().await, calls, "{scope}");
    }
    site.get("ann@acme", "/docs/2").await.expect(403);

    pdp.answer(Answer::status(500));
    assert_eq!([calls_for_all().await as u16, site.get("ann@acme", "/docs/2").await.status], [0, 403]);
    site.call("ann@acme", "PUT", "/docs/1").await.expect(503);
    pdp.answer(decision(true));
    site.call("ann@acme", "PUT", "/docs/1").await.expect(200);
}

#[tokio::test]
async fn an_answer_on_its_way_during_an_event_is_not_kept() {
    let pdp = Backend::always(decision(true).after_ms(1000));
    let site = Site::start(Backend::echo(), file(&pdp, json!({ "cache_for": HOUR }), json!({}))).await;
    tokio::join!(site.get("ann", "/docs/1").into_future(), async {
        eventually("the question", async || pdp.count() == 1).await;
        pdp.answer(decision(false));
        site.event(json!({ "event": "rbac.updated", "user_id": "ann" })).await;
    });
    site.get("ann", "/docs/1").await.expect_error(403, "access.denied");
}

#[tokio::test]
async fn one_user_cannot_take_all_the_calls() {
    let pdp =
        Backend::new(|seen| decision(true).after_ms(if seen.json()["subject"]["id"] == "hog" { 60_000 } else { 0 }));
    let site = Site::start(Backend::echo(), file(&pdp, json!({}), json!({}))).await;
    let flood: Vec<_> =
        (0..64).map(|id| tokio::spawn(site.get("hog@acme", &format!("/docs/{id}")).try_send())).collect();
    eventually("the refusals", async || flood.iter().filter(|call| call.is_finished()).count() == 56).await;
    assert_eq!(pdp.count(), 8);
    site.get("ann@acme", "/docs/1").await.expect(200);
}

#[tokio::test]
async fn a_stream_outlasts_an_outage_and_ends_once_an_event_brings_a_no() {
    let (pdp, streams) = (Backend::always(decision(true)), StreamBackend::start());
    let rules =
        json!({ "backends": { "live": streams.settings() }, "/live/**": { "backend": "live", "authorize": "pdp" } });
    let site = Site::start(Backend::echo(), file(&pdp, json!({}), rules)).await;
    let bearer = format!("Bearer {}", site.issuer.token(json!({ "sub": "ann" })));
    let mut stream = StreamKind::Grpc.open(&site, "/live/feed", &[("authorization", &bearer)]).await.unwrap();
    eventually("the first check", async || pdp.count() == 2).await;

    pdp.answer(Answer::status(500));
    site.event(json!({ "event": "rbac.updated", "user_id": "ann" })).await;
    eventually("two failed checks", async || pdp.count() >= 4).await;
    assert_eq!(streams.open_streams(), 1);
    pdp.answer(decision(false));
    assert!(stream.until_ended("").await.contains("access.denied"));
}
