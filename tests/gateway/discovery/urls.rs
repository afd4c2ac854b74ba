//! Where an `srv+` URL may be written, and what is wrong with a bad one.

use tempfile::TempDir;

use super::*;

async fn offline(file: impl AsRef<[u8]>, dns: &NameServer, arguments: &[&str]) -> Ran {
    let directory = TempDir::new().unwrap();
    std::fs::write(directory.path().join("r.json"), file).unwrap();
    run(api_gateway().current_dir(directory.path()).env("DNS_SERVERS", dns.address.to_string()).args(arguments)).await
}

#[tokio::test]
async fn it_works_wherever_a_backends_url_is_given() {
    let backend = Backend::echo();
    let dns = NameServer::start(on_one_node(&[(1, 1, port(&backend))])).await;
    let url = |path: &str| format!("{SERVICE_URL}/{path}");
    let mut routes = json!({ "backends": {
        "text": url("text"), "list": { "urls": [url("list")] }, "filled": "srv+http://${env:NAME}/filled",
    } });
    let names = ["text", "list", "filled", "variable", "flag"];
    for name in names {
        routes[format!("/{name}")] = json!({ "backend": name, "public": true });
    }
    let setup = Gateway::with_routes(routes).env("DNS_SERVERS", dns.address).env("NAME", SERVICE).admin();
    let setup = setup.env("BACKEND_VARIABLE_URL", url("variable"));
    let gateway = setup.args(&[&format!("--backend-url=flag={}", url("flag"))]).start().await;
    eventually("the look-ups", async || gateway.metric("gateway_backend_addresses", &[]).await == 5.0).await;
    for name in names {
        assert_eq!(gateway.get(&format!("/{name}")).await.data()["target"], format!("/{name}/{name}"));
    }
    let shown = gateway.admin("GET", "/admin/backends").await.data();
    assert_eq!([&shown[0]["urls"][0], &shown[2]["urls"][0]], [&url("text"), "srv+http://${env:NAME}/filled"]);
}

#[tokio::test]
async fn a_bad_one_is_an_error_with_its_place() {
    let dns = NameServer::start([]).await;
    for (url, message) in [
        ("srv+http://_app._tcp.test:80", "has no port"),
        ("srv+https://_app._tcp.test:8443/v1", "has no port"),
        ("srv+http://127.0.0.1", "not an IP address"),
        ("srv+http://[::1]", "not an IP address"),
        ("srv+http://_app._tcp", "with a domain"),
        ("srv+http://_app..test", "needs a DNS name"),
        (&format!("srv+http://{}.test", "a".repeat(64)), "needs a DNS name"),
        ("srv+http://me:secret@app.test", "no user or password"),
        ("srv+http://app.test?a=1", "no query"),
        ("srv+ftp://app.test", "srv+http://_app._tcp.example"),
        ("srv://app.test", "srv+http://_app._tcp.example"),
        ("srv+http:app.test", "srv+http://_app._tcp.example"),
    ] {
        let ran = offline(format!("{{\"backends\": {{\n  \"app\": \"{url}\"}}}}"), &dns, &["check", "r.json"]).await;
        let said = &ran.expect(1).stderr;
        assert!(said.contains("r.json:2:10") && said.contains(message), "{url}: {said}");
    }
}

#[tokio::test]
async fn offline_commands_ask_no_server() {
    let dns = NameServer::start([]).await;
    let file = routes(json!(format!("{SERVICE_URL}/v1"))).to_string();
    offline(&file, &dns, &["check", "r.json"]).await.expect(0);
    offline(&file, &dns, &["diff", "r.json", "r.json"]).await.expect(0);
    let explained = offline(&file, &dns, &["explain", "r.json", "GET", "/a", "--json"]).await;
    assert_eq!(explained.expect(0).json()["forwarded"]["path"], "/v1/a");
    assert_eq!(dns.asked(""), 0);
}

#[tokio::test]
async fn the_manuals_route_file_loads() {
    let (_, _, file) = blocks("docs/discovery.md").into_iter().find(|(_, language, _)| language == "jsonc").unwrap();
    offline(file, &NameServer::start([]).await, &["check", "--deny-warnings", "r.json"]).await.expect(0);
}
