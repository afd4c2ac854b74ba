use super::*;

/// One server under many names; `X-Service` tells which was chosen.
fn service_names() -> Backend {
    Backend::new(|seen| Answer::json(200, json!([seen.header("x-service"), seen.target])))
}

fn file(backend: &Backend, mode: &str) -> Value {
    let rule = |priority: u32, name: &str, conditions: Value| json!({ "id": format!("to-{name}"), "priority": priority, "backend": name, "match": conditions });
    let mut checkout = rule(60, "checkout", json!({ "base_path": "checkout" }));
    checkout["strip_base_path"] = true.into();
    let rules = [
        checkout,
        rule(10, "v2", json!({ "headers": { "X-Version": "v2*" } })),
        rule(20, "beta", json!({ "cookies": { "cohort": "beta" } })),
        rule(30, "preview", json!({ "query": { "preview": "1" } })),
        rule(40, "eu", json!({ "host": "*.eu.test" })),
        rule(50, "cell", json!({ "tenant": "big" })),
    ];
    let names = ["app", "checkout", "v2", "beta", "preview", "eu", "cell"];
    json!({
        "backends": names.iter().map(|name| (*name, backend.url())).collect::<Value>(),
        "routing": { "mode": mode, "rules": rules },
        "/**": { "backend": "app", "public": true },
        "/private": { "backend": "app" },
    })
}

#[tokio::test]
async fn each_kind_of_match_picks_its_backend_and_the_lowest_priority_wins() {
    let (backend, issuer) = (service_names(), Issuer::start());
    let gateway = Gateway::with_routes(file(&backend, "rules_then_routes")).issuer(&issuer).start().await;
    for (path, header, service, target) in [
        ("/a", ("x-version", "v2.1"), "v2", "/a"),
        ("/a", ("x-version", "V2"), "app", "/a"),
        ("/a", ("cookie", "theme=dark; cohort=beta"), "beta", "/a"),
        ("/a?x=y&preview=1", ("x-other", ""), "preview", "/a?x=y&preview=1"),
        ("/a", ("host", "Shop.EU.test:8080"), "eu", "/a"),
        ("/checkout/cart?x=%20", ("x-other", ""), "checkout", "/cart?x=%20"),
        ("/checkouts", ("x-other", ""), "app", "/checkouts"),
        ("/checkout/cart", ("x-version", "v2"), "v2", "/checkout/cart"),
        ("/a", ("x-tenant-id", "big"), "app", "/a"),
    ] {
        assert_eq!(gateway.get(path).headers(&[header]).await.data(), json!([service, target]), "{path} {header:?}");
    }

    let reply = gateway.get("/private").bearer(&issuer.token(json!({ "tenant": "big" }))).await;
    assert_eq!(reply.data()[0], "cell");
    assert_eq!(gateway.access_line(&reply).await["routing_rule"], "to-cell");
    gateway.get("/private").header("x-version", "v2").await.expect_error(401, "auth.missing_token");
}

#[tokio::test]
async fn the_mode_says_whether_rules_are_ignored_or_required() {
    let (backend, issuer) = (service_names(), Issuer::start());
    let gateway = Gateway::with_routes(file(&backend, "routes_only")).issuer(&issuer).start().await;
    assert_eq!(gateway.get("/a").header("x-version", "v2").await.data()[0], "app");

    let gateway = Gateway::with_routes(file(&backend, "rules_only")).issuer(&issuer).start().await;
    assert_eq!(gateway.get("/a").header("x-version", "v2").await.data()[0], "v2");
    gateway.get("/a").await.expect_error(404, "gateway.route_not_found");
}

#[tokio::test]
async fn a_split_follows_its_weights_and_keeps_each_caller_on_one_side() {
    let (backend, issuer) = (service_names(), Issuer::start());
    let routes = json!({
        "backends": { "stable": backend.url(), "canary": backend.url() },
        "/**": { "backend": { "split": { "stable": 80, "canary": 20 } } },
    });
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let mut canaries = 0;
    for user in 0..200 {
        let token = issuer.token(json!({ "sub": format!("u{user}") }));
        let side = gateway.get("/a").bearer(&token).await.data()[0].clone();
        assert_eq!(gateway.get("/b").bearer(&token).await.data()[0], side);
        canaries += usize::from(side == "canary");
    }
    assert!((20..=60).contains(&canaries), "{canaries} of 200");
}
