//! The ports: HTTP versions, TLS, and what `ADMIN_PORT` and `METRICS_TOKEN` guard.

use http::Version;

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn one_cleartext_port_speaks_both_versions_under_the_same_checks() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    for (client, version) in [(Client::http1(), Version::HTTP_11), (Client::http2(), Version::HTTP_2)] {
        let me = || client.get(&gateway.url("/me?a=1"));
        let reply = me().bearer(&platform.token(json!({}))).await;
        assert_eq!((reply.version, &reply.data()["target"]), (version, &json!("/me?a=1")));
        assert_eq!(platform.backend.last().header("x-forwarded-host"), Some(&*gateway.address.to_string()));
        assert_eq!(platform.judge(me()).await, NO_TOKEN);
    }
}

#[tokio::test]
async fn https_picks_up_a_renewed_certificate_and_outlives_a_half_written_one() {
    let (platform, old, new) = (Platform::new(), Certificates::generate(), Certificates::generate());
    let gateway = platform.gateway(json!({})).tls(&old).start().await;
    assert_eq!(gateway.get("/open").await.expect(200).version, Version::HTTP_2);
    assert_eq!(platform.backend.last().header("x-forwarded-proto"), Some("https"));
    let connects = async |trusted| Client::trusting(trusted).get(&gateway.url("/open")).try_send().await.is_ok();

    gateway.write_file("tls.crt", &new.cert_pem);
    gateway.wait_for_line("TLS_KEY_PATH").await;
    assert!(connects(&old).await);

    gateway.write_file("tls.key", &new.key_pem);
    eventually("the new certificate", async || connects(&new).await).await;
    assert!(!connects(&old).await);
    // The connection made before the renewal is still in use.
    gateway.get("/open").await.expect(200);
}

#[tokio::test]
async fn the_admin_port_takes_metrics_and_the_admin_api_and_serves_no_route() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).env("ADMIN_PORT", 0).start().await;
    assert_ne!(gateway.address, gateway.admin_address);
    let mut table = Table::default();
    for (path, on_port, on_admin_port) in [
        ("/healthz", OK, OK),
        ("/readyz", OK, OK),
        ("/metrics", NO_ROUTE, OK),
        ("/admin/routes", NO_ROUTE, OK),
        ("/admin/console", NO_ROUTE, OK),
        ("/open", OK, NO_ROUTE),
    ] {
        table.row(path, verdict(&gateway.get(path).bearer(ADMIN_TOKEN).await), on_port);
        table.row((path, "admin"), verdict(&gateway.admin("GET", path).await), on_admin_port);
    }
}

#[tokio::test]
async fn metrics_and_the_admin_api_each_take_only_their_own_token() {
    let platform = Platform::new();
    let routes = json!({ "/admin/**": { "public": true } });
    let gateway = platform.gateway(routes).env("METRICS_TOKEN", "scraper").start().await;
    let (user, mut table) = (platform.token(json!({})), Table::default());
    assert_eq!(verdict(&gateway.get("/metrics").await), NO_TOKEN);
    for (token, metrics, admin) in [
        ("scraper", OK, INVALID),
        (ADMIN_TOKEN, INVALID, OK),
        ("scrape", INVALID, INVALID),
        ("scraper2", INVALID, INVALID),
        (&user, INVALID, INVALID),
    ] {
        table.row(token, verdict(&gateway.get("/metrics").bearer(token).await), metrics);
        for path in ["/admin/routes", "/admin/console?metrics"] {
            table.row((token, path), verdict(&gateway.get(path).bearer(token).await), admin);
        }
    }
    gateway.get("/healthz").await.expect(200);
    assert_eq!(gateway.get("/admin/users").await.data()["target"], "/admin/users");
}
