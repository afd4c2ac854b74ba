//! Which rule a path gets, and the paths that are refused.

use super::fixtures::*;
use crate::support::*;

async fn send(gateway: &Gateway, method: &str, target: &str, token: &str) -> Reply {
    gateway.raw(format!("{method} {target} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\n\r\n")).await
}

#[tokio::test]
async fn the_most_specific_rule_that_allows_the_method_wins_in_any_file_order() {
    let platform = Platform::new();
    let mut rules = [
        ("/users/**", json!(["GET", "post"])),
        ("/users/{id}", json!("PATCH")),
        ("/users/*/orders", json!("GET")),
        ("/users/me", json!("get")),
        ("/users/me/**", json!("ANY")),
        ("/{kind}/7/orders/open", json!("ALL")),
        ("/café", json!("GET")),
        ("/", json!("GET")),
    ];
    let mut table = Table::default();
    for _ in 0..2 {
        rules.reverse();
        let routes = rules.iter().map(|(pattern, method)| (*pattern, json!({ "method": method, "public": true })));
        let gateway = platform.gateway(routes.collect()).start().await;
        for (method, target, route) in [
            ("GET", "/", Some("/")),
            ("GET", "/users", Some("/users/**")),
            ("GET", "/users/", Some("/users/**")),
            ("GET", "/users/7", Some("/users/**")),
            ("POST", "/users/7/a/b/c", Some("/users/**")),
            ("PATCH", "/users/7", Some("/users/{id}")),
            ("PATCH", "/users/7/?a=/b", Some("/users/{id}")),
            ("GET", "/users/7/orders", Some("/users/*/orders")),
            ("POST", "/users/7/orders", Some("/users/**")),
            ("GET", "/users/me", Some("/users/me")),
            ("GET", "/%75sers/m%65/", Some("/users/me")),
            ("PATCH", "/users/me", Some("/users/me/**")),
            ("PURGE", "/users/me/orders", Some("/users/me/**")),
            ("GET", "/users/me/orders", Some("/users/me/**")),
            ("GET", "/users/7/orders/open", Some("/users/**")),
            ("DELETE", "/users/7/orders/open", Some("/{kind}/7/orders/open")),
            ("GET", "/caf%C3%A9", Some("/café")),
            ("DELETE", "/users/7", None),
            ("PATCH", "/users", None),
            ("PATCH", "/users/7/8", None),
            ("GET", "/Users/7", None),
            ("GET", "/users7", None),
        ] {
            let reply = send(&gateway, method, target, "").await;
            let got = (verdict(&reply), gateway.access_line(&reply).await["route"].clone());
            table.row((method, target), got, (route.map_or(NO_ROUTE, |_| OK).to_owned(), json!(route)));
        }
        let head = gateway.request("HEAD", "/users/me").await;
        assert_eq!(gateway.access_line(head.expect(200)).await["route"], "/users/me");
    }
}

#[tokio::test]
async fn the_path_and_query_reach_the_backend_byte_for_byte() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    let mut table = Table::default();
    for target in [
        "/open/",
        "/%6fpen/%7euser/%7E",
        "/open/a%2Fb%2fc",
        "/open//a///b",
        "/open/a;v=1/b;jsessionid=2",
        "/open/a%20b+c",
        "/open/%ff%C3%A9",
        "/open/100%25",
        "/open/...",
        "/open/.well-known/a..b/c.",
        "/open/:@!$&'()*,=",
        "/open?",
        "/open?b=2&a=1&a=&&c",
        "/open?next=../../me&x=%2e%2e%2f&bad=%zz&list[]=1",
    ] {
        table.row(target, gateway.raw_get(target).await.json()["data"]["target"].clone(), target);
    }
}

#[tokio::test]
async fn a_dot_segment_is_refused_however_it_is_written() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    let mut table = Table::default();
    for dots in [".", "..", "%2e", "%2E%2e", ".%2e", "%252e%252e"] {
        for (before, after) in [
            ("/", ""),
            ("/", "/me"),
            ("/", "?a"),
            ("/", ";x/me"),
            ("/", "%3Bx/me"),
            ("/a%2f", "%2Fme"),
            ("/a\\", "\\me"),
            ("/a%5c", "%5Cme"),
            ("//", "//me"),
        ] {
            let target = format!("/open{before}{dots}{after}");
            table.row(&target, platform.judge(gateway.raw_get(&target)).await, BAD_PATH);
        }
    }
    table.row("outside every rule", platform.judge(gateway.raw_get("/nothing/../open")).await, BAD_PATH);
}

#[tokio::test]
async fn a_path_is_refused_where_a_backends_reading_of_it_would_change_its_access() {
    let platform = Platform::new();
    let routes = json!({
        "/open/secret/**": { "x-required-permission": "secret.read" },
        "/open/slow/**": { "public": true, "timeout": 30_000 },
        "/users/{id}/**": { "x-condition": { "path.id": { "$ne": "root" } } },
    });
    let gateway = platform.gateway(routes).start().await;
    let (token, mut table) = (platform.token(json!({})), Table::default());
    for (target, wanted) in [
        ("/open/secret/a", DENIED),
        ("/open/%73ecret/a", DENIED),
        ("/open/secret%2Fa", BAD_PATH),
        ("/open/%2fsecret", BAD_PATH),
        ("/open//secret/a", BAD_PATH),
        ("/open/secret;v=1/a", BAD_PATH),
        ("/open/;/secret", BAD_PATH),
        ("/open/secret/a%2Fb//c;d", DENIED),
        ("/open/slow%2Fa", OK),
        ("/open//slow;v=1/a", OK),
        ("/users/root/a", UNMET),
        ("/users/root;v=1/a", BAD_PATH),
        ("/users/root%2Fa", BAD_PATH),
        ("/users/lan/a%2Fb", OK),
    ] {
        table.row(target, platform.judge(send(&gateway, "GET", target, &token)).await, wanted);
    }
}
