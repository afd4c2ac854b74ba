use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn a_tenant_holds_its_share_of_a_backend_once_another_has_used_it() {
    for (share, has_neighbour, held) in [(Value::Null, false, 8), (Value::Null, true, 6), (json!(0.25), true, 2)] {
        let platform = Platform::with_weaknesses();
        let backends = platform.app(json!({ "max_concurrency": 8, "tenant_share": share }));
        let gateway = platform.with("", json!({ "backends": backends, "/work/*": {} })).start().await;
        let get = |path, user: &str, tenant| gateway.get(path).bearer(&platform.token(user, tenant));
        if has_neighbour {
            get("/work/1", "u1", "other").await.expect(200);
        }
        let before = platform.backend.count();
        let slow: Vec<_> =
            (0..held).map(|n| tokio::spawn(get("/work/slow", &format!("u{n}"), "acme").try_send())).collect();
        eventually("the slow requests", async || platform.backend.count() == before + held).await;

        let refused = get("/work/1", "another", "acme").header("x-tenant-id", "other").await;
        refused.expect_error(503, "upstream.overloaded");
        assert_eq!(refused.header("retry-after"), Some("1"));
        assert_eq!(get("/work/1", "u1", "other").await.status, if has_neighbour { 200 } else { 503 });
        let confined = gateway.metric("gateway_confined_requests_total", &[("cause", "tenant_share")]).await;
        assert_eq!(confined, f64::from(has_neighbour));
        slow.iter().for_each(|request| request.abort());
    }
}

/// A service that takes long over one user's calls. Those under way at once are the ones that it has seen so far.
fn slow_for(is_hostile: fn(&Seen) -> bool, answer: Value) -> Backend {
    Backend::new(move |seen| Answer::json(200, &answer).after_ms(if is_hostile(seen) { 600_000 } else { 0 }))
}

#[tokio::test]
async fn one_user_holds_a_quarter_of_the_calls_to_either_service() {
    let permissions = slow_for(|seen| seen.header("x-user-id") == Some("hostile"), json!({ "data": ["report.read"] }));
    let introspection = slow_for(|seen| seen.header("x-tenant-id") != Some("acme"), json!({ "active": true }));
    for (setting, service) in [("USER_PERMISSIONS_URL", &permissions), ("TOKEN_INTROSPECT_URL", &introspection)] {
        let (platform, client) = (Platform::new(), Client::http2());
        let gateway = platform.gateway("").env(setting, service.url()).start().await;
        let hostile = |n| {
            let tenant = (setting == "TOKEN_INTROSPECT_URL").then(|| format!("t{n}"));
            let token = platform.issuer.token(json!({ "sub": "hostile", "tenant": tenant }));
            tokio::spawn(
                client.get(&gateway.url("/me")).bearer(&token).header("x-tenant-id", &format!("t{n}")).try_send(),
            )
        };
        let flood: Vec<_> = (0..100).map(hostile).collect();
        eventually("the user's calls", async || service.count() >= 8).await;
        let token = platform.issuer.token(json!({ "tenant": "acme", "permissions": ["report.read"] }));
        gateway.get("/reports").bearer(&token).await.expect(200);
        // Its first calls time out only after 2 s, so any more before then were beside them.
        let (calls, has_any_ended) = (service.count(), flood.iter().any(|request| request.is_finished()));
        assert!(calls == 9 || has_any_ended, "{calls} calls");
        for reply in join_all(flood).await {
            reply.unwrap().unwrap().expect_error(503, "gateway.dependency_unavailable");
        }
        assert!(gateway.metric("gateway_confined_requests_total", &[("cause", "look_up_share")]).await >= 70.0);
        assert!(service.count() <= 1 + 3 * 8, "{} calls", service.count());
    }
}

#[tokio::test]
async fn made_up_keys_from_one_address_cost_other_addresses_nothing() {
    for changes in ["", "-client|tracking", "-scan"] {
        let (platform, redis) = (Platform::new(), [Redis::start().await]);
        let gateway = platform.gateway(&first_release_user(&redis, changes).await).start().await;
        let call = |address: &str, key: &str| from(address, gateway.get("/partner/orders")).api_key(key);
        let mut refused_unread = 0;
        for round in 0.. {
            let real = format!("real-{round}");
            redis[0].put_api_key(&real, &[("tenant_id", "acme"), ("tier", "paid")]).await;
            let flood = (0..200).map(|n| call(&format!("2001:db8::{n}"), &unique("made-up")).into_future());
            let replies = join_all(flood).await;
            call("192.0.2.1", &real).await.expect(200);
            call("192.0.2.2", &unique("mistyped")).await.expect_error(401, "auth.invalid_api_key");
            refused_unread += replies.iter().filter(|reply| reply.status == 503).count();
            if round >= 3 && (changes.is_empty() || refused_unread > 0) {
                break;
            }
            assert!(round < 50, "the flood never reached the bound");
        }
        let confined = gateway.metric("gateway_confined_requests_total", &[("cause", "look_up_share")]).await;
        assert_eq!(confined, refused_unread as f64);
    }
}
