//! The path that a backend gets, and the addresses that it gives back.

use super::*;

#[tokio::test]
async fn an_apps_redirect_leads_back_through_the_gateway() {
    for framework in FRAMEWORKS {
        let shop = Shop::start(framework).await;
        let gateway = before(&*shop.url, json!({})).start().await;
        let reply = gateway.get("/v1/svc/items?a=%20").await;
        let target =
            url::Url::parse(&gateway.url("")).unwrap().join(reply.expect(307).header("location").unwrap()).unwrap();
        assert_eq!(target.as_str(), gateway.url("/v1/svc/items/?a=%20"));
        assert_eq!(Client::http1().get(target.as_str()).await.data(), "list_items");
    }
}

#[tokio::test]
async fn stripping_adds_no_slash_and_is_named_to_the_backend() {
    let shop = Shop::start(Framework::Express).await;
    let gateway = before(format!("{}/base", shop.url), json!({})).admin().env("TRUSTED_PROXY_HOPS", 1).start().await;
    for (path, received) in
        [("/v1/svc?x=1", "/base?x=1"), ("/v1/svc", "/base"), ("/v1/svc/", "/base/"), ("/v1/svc/a", "/base/a")]
    {
        let reply = gateway.get(path).header("x-forwarded-prefix", "/forged").await;
        assert_eq!(reply.data(), json!([received, "/v1/svc"]));
        let explained = gateway.admin("POST", "/admin/explain").json(json!({ "method": "GET", "path": path })).await;
        assert_eq!(explained.data()["forwarded"]["path"], received);
    }
}

/// A backend that gives the request's `X-Give` as both of its addresses.
fn giving() -> Backend {
    Backend::new(|seen| {
        let given = seen.header("x-give").unwrap_or_default();
        Answer::status(201).header("location", given).header("content-location", given)
    })
}

async fn shown(call: Call, given: &str) -> String {
    let reply = call.header("x-give", given).await;
    assert_eq!(reply.header("location"), reply.header("content-location"));
    reply.header("location").unwrap().into()
}

#[tokio::test]
async fn only_the_backends_own_addresses_change() {
    let backend = giving();
    let (own, port) = (backend.url(), backend.address().port());
    let gateway = before(format!("http://localhost:{port}/base"), json!({})).start().await;
    for (given, expected) in [
        (format!("http://LOCALHOST:{port}/base/a?b=/base#c"), gateway.url("/v1/svc/a?b=/base#c")),
        (format!("https://localhost:{port}/base"), gateway.url("/v1/svc").replace("http", "https")),
        (format!("//localhost:{port}/base/v1/svc/a"), gateway.url("/v1/svc/a")),
        (format!("{own}/base/a"), gateway.url("/v1/svc/a")),
        (format!("{own}/basement"), gateway.url("/basement")),
        ("/base/a".into(), "/v1/svc/a".into()),
    ] {
        assert_eq!(shown(gateway.post("/v1/svc/orders"), &given).await, expected);
    }
    let foreign = [
        format!("{own}0/base"),
        format!("{own}@other.test/base"),
        "http://localhost/base".into(),
        "https://id.test/base".into(),
    ];
    for given in foreign.iter().map(String::as_str).chain(["/login", "7", "?page=2", "mailto:a@b.test"]) {
        assert_eq!(shown(gateway.post("/v1/svc/orders"), given).await, given);
    }
}

#[tokio::test]
async fn a_rewrite_and_a_preserved_host_are_undone_too() {
    let backend = giving();
    let gateway = Gateway::with_routes(json!({
        "backends": { "app": backend.url(), "hosted": { "url": backend.url(), "preserve_host": true }, "based": format!("{}/base", backend.url()) },
        "defaults": { "public": true },
        "/a/{id}.json/{*rest}": { "backend": "app", "rewrite": "/v2/accounts/{id}/{*rest}" },
        "/r/{n}": { "backend": "app", "rewrite": "/export/{n}" },
        "/h/**": { "backend": "hosted", "strip_prefix": "/h" },
        "/b": { "backend": "based" },
    }));
    let gateway = gateway.start().await;
    let given = format!("{}/v2/accounts/x%20y/items/", backend.url());
    assert_eq!(shown(gateway.get("/a/x%20y.json/items?q=%2F"), &given).await, gateway.url("/a/x%20y.json/items/"));
    assert_eq!(backend.last().target, "/v2/accounts/x%20y/items?q=%2F");
    assert_eq!(shown(gateway.get("/r/a"), &format!("{}/export/a/", backend.url())).await, gateway.url("/export/a/"));
    assert_eq!(shown(gateway.get("/h/items"), &gateway.url("/items/")).await, gateway.url("/h/items/"));
    assert_eq!(shown(gateway.get("/b"), "/base//other.test").await, gateway.url("//other.test"));
}

#[tokio::test]
async fn a_proxys_host_counts_only_when_the_settings_trust_it() {
    let backend = giving();
    let from_proxy = [
        ("x-forwarded-for", "192.0.2.1"),
        ("x-forwarded-proto", "https"),
        ("x-forwarded-host", "forged.test, api.test"),
    ];
    for (hops, trusts, origin) in
        [(1, true, "https://api.test"), (1, false, "https://own.test"), (0, true, "http://own.test")]
    {
        let gateway =
            before(backend.url(), json!({})).env("TRUSTED_PROXY_HOPS", hops).env("TRUST_FORWARDED_HOST", trusts);
        let gateway = gateway.start().await;
        let call = gateway.get("/v1/svc/a").header("host", "own.test").headers(&from_proxy);
        assert_eq!(shown(call, &format!("{}/b", backend.url())).await, format!("{origin}/v1/svc/b"));
        assert_eq!(backend.last().header("x-forwarded-host"), origin.split("//").nth(1));
    }
}
