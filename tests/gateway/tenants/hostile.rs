//! The benchmark's hostile tenant, in a short form that counts errors and times nothing.

use std::{cell::RefCell, collections::BTreeSet};

use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn ten_ordinary_tenants_see_no_error_beside_a_hostile_one() {
    let (platform, redis) = (Platform::with_weaknesses(), [Redis::start().await]);
    let permissions = Backend::new(|seen| match seen.header("x-user-id") {
        Some("roamer") => Answer::status(404).after_ms(1500),
        _ => Answer::json(200, json!({ "data": ["work"] })),
    });
    let rules = json!({
        "backends": platform.app(json!({ "max_concurrency": 48 })),
        "/work/*": { "auth": ["jwt", "api_key"], "x-required-permission": "work", "retry": 0, "timeout": 600_000 },
    });
    let setup = platform.with(&first_release_user(&redis, "-client|tracking").await, rules);
    let (gateway, client) = (setup.env("USER_PERMISSIONS_URL", permissions.url()).start().await, Client::http2());

    // Each round has a user and a key that the gateway has not seen.
    let ordinary = async |tenant: usize, round: usize| {
        let (name, key) = (format!("t{tenant}"), format!("key-{tenant}-{round}"));
        redis[0].put_api_key(&key, &[("tenant_id", &name), ("tier", "enterprise"), ("permissions", "work")]).await;
        let call = || from(&format!("192.0.2.{tenant}"), gateway.get("/work/1"));
        call().bearer(&platform.token(&format!("u{tenant}-{round}"), &name)).await.expect(200);
        call().api_key(&key).await.expect(200);
    };
    join_all((0..10).map(|tenant| ordinary(tenant, 0))).await;

    let hostile = |path| from("203.0.113.1", client.get(&gateway.url(path)));
    let answers = RefCell::new(BTreeSet::new());
    let attack = async |name: &'static str, at_once: usize, call: &dyn Fn() -> Call| {
        let repeat = async |_| {
            loop {
                let (_, error_type) = call().await.outcome();
                answers.borrow_mut().insert((name, error_type));
                sleep_ms(if name == "keys" { 10 } else { 100 }).await;
            }
        };
        join_all((0..at_once).map(repeat)).await
    };
    let [failing, slow] = ["failing", "slow"].map(|user| platform.token(user, "hostile"));
    let roamer = platform.issuer.token(json!({ "sub": "roamer", "tenant": null }));
    let attacks = async {
        let boom = || hostile("/work/boom").bearer(&failing);
        until_status(503, boom).await;
        let stall = || hostile("/work/slow").bearer(&slow);
        let guess = || hostile("/work/1").api_key(&unique("made-up"));
        let roam = || hostile("/work/1").bearer(&roamer).header("x-tenant-id", &unique("t"));
        tokio::join!(
            attack("500", 2, &boom),
            attack("slow", 52, &stall),
            attack("keys", 20, &guess),
            attack("tenants", 80, &roam)
        )
    };
    // Each attack has run into its bound. That of made-up keys is a rate, which a busy machine may not reach.
    let bounds = [
        ("500", "upstream.circuit_open"),
        ("slow", "upstream.overloaded"),
        ("keys", "auth.invalid_api_key"),
        ("tenants", "gateway.dependency_unavailable"),
    ];
    let all_reached = || bounds.iter().all(|(name, kind)| answers.borrow().contains(&(*name, kind.to_string())));
    let traffic = async {
        let mut rounds_since = 0;
        for round in 1.. {
            join_all((0..10).map(|tenant| ordinary(tenant, round))).await;
            rounds_since += usize::from(all_reached());
            if rounds_since == 10 {
                break;
            }
        }
    };
    tokio::select! {
        () = in_time("every attack to reach its bound", traffic) => {}
        _ = attacks => unreachable!(),
    }
}
