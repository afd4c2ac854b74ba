//! Who gets whose kept reply.

use super::*;

fn per(sharing: &str, more: Value) -> Value {
    merged(json!({ "cache": { "ttl": HOUR, "per": sharing } }), more)
}

/// The number of the fetch that each call is served from, counted from the first call's.
async fn sources<const N: usize>(calls: [Call; N]) -> Vec<u64> {
    let mut numbers = Vec::new();
    for call in calls {
        numbers.push(call.await.data().as_u64().unwrap());
    }
    numbers.iter().map(|number| number - numbers[0]).collect()
}

#[tokio::test]
async fn a_reply_stays_within_its_boundary() {
    let app =
        counting(
            |seen, answer| {
                if seen.target.ends_with("private") { answer.header("cache-control", "Private") } else { answer }
            },
        );
    let file = Value::from_iter(
        ["caller", "tenant", "everyone"].map(|sharing| (format!("/{sharing}"), per(sharing, json!({})))),
    );
    let site = Site::start(app, file).await;
    for (path, expected) in [
        ("/caller", [0, 1, 2, 3, 4, 0]),
        ("/tenant", [0, 0, 1, 2, 3, 0]),
        ("/everyone", [0; 6]),
        ("/tenant?private", [0, 1, 2, 3, 4, 0]),
        ("/everyone?private", [0, 1, 2, 3, 4, 0]),
    ] {
        let calls = ["ann@acme", "bob@acme", "ann@zeta", "cy", "di", "ann@acme"].map(|who| site.get(who, path));
        assert_eq!(sources(calls).await, expected, "{path}");
    }
}

#[tokio::test]
async fn within_it_whatever_else_the_backend_is_told_must_be_the_same() {
    let rule = json!({
        "forward_permissions": true, "x-condition": { "header.X-Org": "required" },
        "request_headers": { "set": { "X-Team": "{{claim.team}}" }, "remove": ["X-Org"] },
    });
    let file = json!({ "/signed": per("tenant", rule), "/open": per("everyone", json!({ "public": true })) });
    let site = Site::start(counting(|_, answer| answer), file).await;
    let signed = |changes: Value, org| {
        let claims = merged(json!({ "team": "a", "permissions": ["p"] }), changes);
        site.gateway.get("/signed").bearer(&site.issuer.token(claims)).header("x-org", org)
    };
    let calls = [
        signed(json!({}), "1"),
        signed(json!({ "sub": "u2" }), "1"),
        signed(json!({}), "2"),
        signed(json!({ "team": "b" }), "1"),
        signed(json!({ "sub": "u3", "permissions": ["q"] }), "1"),
        signed(json!({ "login_method": "otp" }), "1"),
    ];
    assert_eq!(sources(calls).await, [0, 0, 1, 2, 3, 4]);

    let headers = [
        ("x-other", "1"),
        ("x-other", "2"),
        ("x-tenant-id", "acme"),
        ("x-tenant-id", "zeta"),
        ("authorization", "Basic YQ=="),
        ("cookie", "a=1"),
        ("host", "other.test"),
        ("x-tenant-id", "acme"),
    ];
    assert_eq!(
        sources(headers.map(|(name, value)| site.gateway.get("/open").header(name, value))).await,
        [0, 0, 1, 2, 3, 4, 5, 1]
    );
}

#[tokio::test]
async fn an_address_is_no_caller_for_a_private_reply_and_a_reload_that_opens_a_route_opens_no_copy() {
    let app = counting(
        |seen, answer| if seen.path() == "/mine" { answer.header("cache-control", "private") } else { answer },
    );
    let file = |public: bool| json!({ "/**": per("everyone", json!({ "public": public })) });
    let site = Site::start(app, file(false)).await;
    assert_eq!(site.get("ann", "/a").await.data(), 1);
    site.reload(routes(&site.app, file(true))).await;
    assert_eq!(site.gateway.get("/a").await.data(), 2);
    assert_eq!(sources([site.gateway.get("/mine"), site.gateway.get("/mine")]).await, [0, 1]);
}
