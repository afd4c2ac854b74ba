use super::*;

/// Each `\n` goes out as CRLF. An outcome is what the client received.
#[rustfmt::skip]
const CASES: &[Case] = &[
    // Statuses
    same("HTTP/1.1 299 Odd\nContent-Length: 1\n\nb", "", "299 b"),
    same("HTTP/1.1 500 Oops\nContent-Length: 1\n\nb", "", "500 b"),
    same("HTTP/1.1 200\nContent-Length: 1\n\nb", "", "200 b"),
    same("HTTP/1.1 204 No Content\n\n", "content-length", "204"),
    same("HTTP/1.1 304 Not Modified\nETag: \"1\"\n\n", "etag", "304 [\"1\"]"),
    same("HTTP/1.1 206 Partial Content\nContent-Range: bytes 0-0/9\nContent-Length: 1\n\nb", "content-range", "206 [bytes 0-0/9] b"),
    same("HTTP/1.1 302 Found\nLocation: /a\nContent-Length: 1\n\nb", "location", "302 [/a] b"),
    same("HTTP/1.1 103 Early Hints\nLink: </a>\n\nHTTP/1.1 200 OK\nContent-Length: 1\n\nb", "link", "200 b"),
    // Fields
    same("HTTP/1.1 200 OK\nSet-Cookie: a=1\nSet-Cookie: b=2\nContent-Length: 1\n\nb", "set-cookie", "200 [a=1] [b=2] b"),
    same("HTTP/1.1 200 OK\nKeep-Alive: timeout=5\nContent-Length: 1\n\nb", "keep-alive", "200 b"),
    differs("HTTP/1.1 200 OK\nConnection: x-a\nX-A: 1\nContent-Length: 1\n\nb", "x-a", "200 b", "200 [1] b"),
    differs("HTTP/1.1 200 OK\nUpgrade: h2\nContent-Length: 1\n\nb", "upgrade", "200 b", "200 [h2] b"),
    differs("HTTP/1.1 200 OK\nProxy-Authenticate: Basic\nContent-Length: 1\n\nb", "proxy-authenticate", "200 b", "200 [Basic] b"),
    differs("HTTP/1.1 200 OK\nX-A : 1\nContent-Length: 1\n\nb", "x-a", "200 [1] b", "502"),
    differs("HTTP/1.1 200 OK\nX-A: 1\n 2\nContent-Length: 1\n\nb", "x-a", "200 [1 2] b", "502"),
    same("HTTP/1.1 200 OK\nX-A: 1\0\nContent-Length: 1\n\nb", "x-a", "502"),
    differs("HTTP/1.1 200 OK\nX-Accel-Expires: 1\nContent-Length: 1\n\nb", "x-accel-expires", "200 [1] b", "200 b"),
    // Framing
    same("HTTP/1.0 200 OK\n\nb", "", "200 b"),
    same("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1;x=y\nb\n0\n\n", "", "200 b"),
    same("HTTP/1.1 200 OK\nContent-Length: 1\n\nbstray", "", "200 b"),
    same("HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length: 1\n\nb", "content-length", "200 [1] b"),
    differs("HTTP/1.1 200 OK\nContent-Length: 2\nContent-Length: 1\n\nb", "", "502", "200 b"),
    differs("HTTP/1.1 200 OK\nContent-Length: b\n\nb", "", "502", "200 b"),
    same("HTTP/1.1 200 OK\nContent-Length: 3\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "", "200 b"),
    differs("HTTP/1.1 200 OK\nTransfer-Encoding: gzip, chunked\n\n1\nb\n0\n\n", "", "502", "200 b"),
];

#[tokio::test]
async fn replies_reach_the_client_as_through_nginx() {
    let bench = Bench::start().await;
    let observe = async |proxy, case: &Case| match bench
        .pass(proxy, "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", case.sent)
        .await
        .0
    {
        None => "cut".into(),
        Some(reply) if reply.status == 502 => "502".into(),
        Some(reply) => summary(reply.status.to_string(), &reply.headers, case.field, &reply.body),
    };
    bench.compare(CASES, observe).await;
}

#[tokio::test]
async fn a_reply_to_head_keeps_its_length_and_one_without_a_date_gets_one() {
    let backend = RawBackend::replying("HTTP/1.1 200 OK\r\nContent-Length: 42\r\n\r\n");
    let gateway = proxy(backend.url(), json!({ "envelope": false })).await;
    for client in [Client::http1(), Client::http2()] {
        let reply = client.request("HEAD", &gateway.url("/")).await;
        assert_eq!(reply.expect(200).header("content-length"), Some("42"));
        assert!(reply.header("date").is_some());
    }
}

#[tokio::test]
async fn server_and_date_stay_and_both_locations_lead_through_the_gateway() {
    let (backend, date) = (Backend::echo(), "Sun, 06 Nov 1994 08:49:37 GMT");
    let own = format!("{}/next", backend.url());
    let fields = [("server", "app"), ("date", date), ("location", &own), ("content-location", &own)];
    backend.answer(fields.iter().fold(Answer::status(302), |answer, (name, value)| answer.header(name, value)));
    let gateway = proxy(backend.url(), json!({ "envelope": false })).await;
    let nginx = Nginx::start(&format!("location / {{ proxy_pass {}; }}", backend.url())).await;
    let (ours, theirs) = (gateway.get("/").await, Client::http1().get(&nginx.url()).await);
    let next = gateway.url("/next");
    for ((name, written), passed) in fields.into_iter().zip(["app", date, &next, &next]) {
        assert_eq!(ours.header(name), Some(passed));
        assert_eq!(theirs.header(name) == Some(written), name == "content-location");
    }
}

#[tokio::test]
async fn an_interim_reply_is_dropped() {
    let bench = Bench::start().await;
    bench.script.lock().reply = "HTTP/1.1 103 Early Hints\nLink: </a>\n\nHTTP/1.1 204 No Content\n\n";
    for (proxy, first_status) in [(bench.gateway.address, 204), (bench.nginx.address, 103)] {
        let mut client = Wire::connect(proxy).await;
        client.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n").await;
        client.read_reply().await.unwrap().expect(first_status);
    }
}
