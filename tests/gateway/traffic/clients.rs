//! curl and h2load, which share no code with the gateway.

use super::*;

async fn curl(arguments: &[&str]) -> Ran {
    run(tool("curl").args(["--disable", "--silent", "--show-error", "--max-time", "60"]).args(arguments)).await
}

#[tokio::test]
async fn curl_gets_a_compressed_envelope_over_each_version_with_and_without_tls() {
    let (text, certificates) = ("a".repeat(2000), Certificates::generate());
    let backend = Backend::always(Answer::json(200, json!(text)));
    let plain = proxy(backend.url(), json!({})).await;
    let secure = Gateway::with_routes(routes(backend.url(), json!({}))).tls(&certificates).start().await;
    for (gateway, options, coding, version) in [
        (&plain, "--http1.0", "gzip", "1"),
        (&plain, "--http1.1", "br", "1.1"),
        // `Upgrade: h2c` is ignored.
        (&plain, "--http2", "gzip", "1.1"),
        (&plain, "--http2-prior-knowledge", "zstd", "2"),
        (&secure, "--http1.0", "gzip", "1"),
        (&secure, "--http1.1 --tls-max 1.2", "zstd", "1.1"),
        (&secure, "--no-alpn", "gzip", "1.1"),
        (&secure, "--http2 --tlsv1.3", "br", "2"),
    ] {
        let (url, ca, accept) = (gateway.url("/"), certificates.ca_path(), format!("Accept-Encoding: {coding}"));
        let report = "%{stderr}%{http_version} %header{content-encoding}";
        let mut arguments = vec![&*url, "--cacert", &ca, "--compressed", "-H", &accept, "-w", report];
        arguments.extend(options.split(' '));
        let ran = curl(&arguments).await;
        assert_eq!(ran.expect(0).json()["data"], text, "{options}");
        assert_eq!(ran.stderr, format!("{version} {coding}"), "{options}");
    }
}

#[tokio::test]
async fn curl_is_told_to_continue_only_once_its_upload_is_admitted() {
    let backend = Backend::always(Answer::status(204));
    let gateway = proxy(backend.url(), json!({ "max_body_bytes": 3_000_000 })).await;
    for (size, outcome) in [(3_000_000, "204 3000000"), (3_000_001, "413 0")] {
        gateway.write_file("upload", vec![b'x'; size]);
        let (file, url) = (gateway.path("upload").display().to_string(), gateway.url("/upload"));
        let report = "%{stderr}%{http_code} %{size_upload}";
        let ran = curl(&[&url, "-T", &file, "--expect100-timeout", "50", "-w", report]).await;
        assert_eq!(ran.expect(0).stderr, outcome);
    }
    assert_eq!((backend.count(), backend.last().body.len()), (1, 3_000_000));
}

#[tokio::test]
async fn curl_can_tell_a_cut_reply_from_a_whole_one_in_each_version() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    for version in ["--http1.0", "--http1.1", "--http2-prior-knowledge"] {
        for is_whole in [true, false] {
            let client = Process::spawn(tool("curl").args(["--disable", "-sSN", version, &gateway.url("/")]));
            let mut serving = backend.accept_request().await;
            serving.send(CHUNKED_TEXT).await;
            serving.send_chunk("first\n").await;
            client.wait_for_line("first").await;
            if is_whole {
                serving.send_chunk("").await;
            }
            drop(serving);
            assert_eq!(client.exited().await == Some(0), is_whole, "{version}: {}", client.stderr());
        }
    }
}

#[tokio::test]
async fn h2load_gets_every_answer_with_either_version_on_either_side() {
    let certificates = Certificates::generate();
    for protocol in ["http1", "http2"] {
        let backend = Backend::echo();
        let routes = routes(json!({ "url": backend.url(), "protocol": protocol }), json!({}));
        let plain = start(routes.clone()).await;
        let secure = Gateway::with_routes(routes).tls(&certificates).start().await;
        plain.write_file("body", vec![b'x'; 2000]);
        let body = format!("--data={}", plain.path("body").display());
        // With `--h1`, streams are pipelined requests.
        for (gateway, option) in [(&plain, "--h1"), (&plain, &body), (&secure, "--threads=1")] {
            let ran = run(tool("h2load").args(["-n200", "-c4", "-m10", option, &gateway.url("/")])).await;
            assert!(ran.expect(0).stdout.contains("status codes: 200 2xx"), "{option}: {}", ran.stdout);
        }
        assert_eq!(backend.count(), 600);
        assert_eq!(backend.seen().iter().filter(|seen| seen.body.len() == 2000).count(), 200);
    }
}
