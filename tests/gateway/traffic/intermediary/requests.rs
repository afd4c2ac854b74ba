use super::*;

/// Each `\n` goes out as CRLF. An outcome is what the backend received, or else the client's status.
#[rustfmt::skip]
const CASES: &[Case] = &[
    // The request line
    same("GET /a%2fb/%7e;v=1?q=%20+&q= HTTP/1.1\nHost: a\n\n", "", "GET /a%2fb/%7e;v=1?q=%20+&q="),
    same("GET /a//b? HTTP/1.1\nHost: a\n\n", "", "GET /a//b?"),
    same("GET /{a}[|^]?q={b}[|^`\\'] HTTP/1.1\nHost: a\n\n", "", "GET /{a}[|^]?q={b}[|^`\\']"),
    differs("GET /a?q=\"b\" HTTP/1.1\nHost: a\n\n", "", "GET /a?q=%22b%22", "GET /a?q=\"b\""),
    differs("GET /a?q=<b> HTTP/1.1\nHost: a\n\n", "", "GET /a?q=%3Cb%3E", "GET /a?q=<b>"),
    differs("GET /<a> HTTP/1.1\nHost: a\n\n", "", "400", "GET /<a>"),
    differs("GET /`a HTTP/1.1\nHost: a\n\n", "", "400", "GET /`a"),
    same("GET /é?é HTTP/1.1\nHost: a\n\n", "", "GET /é?é"),
    same("GET http://b/a?q HTTP/1.1\nHost: b\n\n", "", "GET /a?q"),
    differs("GET http://b/a HTTP/1.1\nHost: a\n\n", "x-forwarded-host", "GET /a [b]", "GET /a"),
    same("PROPFIND / HTTP/1.1\nHost: a\n\n", "", "PROPFIND /"),
    same("\nGET / HTTP/1.1\nHost: a\n\n", "", "GET /"),
    same("GET / HTTP/1.0\n\n", "", "GET /"),
    same("GET /a b HTTP/1.1\nHost: a\n\n", "", "400"),
    differs("GET / HTTP/3.0\nHost: a\n\n", "", "400", "505"),
    differs("GET /a/../b HTTP/1.1\nHost: a\n\n", "", "400", "GET /a/../b"),
    differs("GET /a#b HTTP/1.1\nHost: a\n\n", "", "GET /a", "GET /a#b"),
    differs("GET /%zz HTTP/1.1\nHost: a\n\n", "", "GET /%zz", "400"),
    same("OPTIONS * HTTP/1.1\nHost: a\n\n", "", "400"),
    same("CONNECT a:80 HTTP/1.1\nHost: a:80\n\n", "", "400"),
    differs("TRACE / HTTP/1.1\nHost: a\n\n", "", "TRACE /", "405"),
    // Host
    same("GET / HTTP/1.1\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a\nHost: b\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a/b\n\n", "", "400"),
    // Fields
    same("GET / HTTP/1.1\nHost: a\nX-A: 1\nX-A: 2\n\n", "x-a", "GET / [1] [2]"),
    same("GET / HTTP/1.1\nHost: a\nX-A: \t é \n\n", "x-a", "GET / [é]"),
    same("GET / HTTP/1.1\nHost: a\nX-A:\n\n", "x-a", "GET / []"),
    differs("GET / HTTP/1.1\nHost: a\nX_A: 1\n\n", "x_a", "GET / [1]", "GET /"),
    same("GET / HTTP/1.1\nHost: a\nX-A : 1\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a\nX-A: 1\n 2\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a\nX-A: 1\0\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a\nX-A: 1\r2\n\n", "", "400"),
    same("GET / HTTP/1.1\nHost: a\nRange: bytes=0-1\n\n", "range", "GET / [bytes=0-1]"),
    same("GET / HTTP/1.1\nHost: a\nIf-None-Match: \"1\"\n\n", "if-none-match", "GET / [\"1\"]"),
    // Fields for one hop
    same("GET / HTTP/1.1\nHost: a\nKeep-Alive: timeout=5\n\n", "keep-alive", "GET /"),
    same("GET / HTTP/1.1\nHost: a\nTE: trailers, gzip\n\n", "te", "GET /"),
    same("GET / HTTP/1.1\nHost: a\nConnection: upgrade\nUpgrade: h2c\n\n", "upgrade", "GET /"),
    differs("GET / HTTP/1.1\nHost: a\nConnection: x-a\nX-A: 1\n\n", "x-a", "GET /", "GET / [1]"),
    differs("GET / HTTP/1.1\nHost: a\nProxy-Connection: close\n\n", "proxy-connection", "GET /", "GET / [close]"),
    differs("GET / HTTP/1.1\nHost: a\nProxy-Authorization: Basic YQ==\n\n", "proxy-authorization", "GET /", "GET / [Basic YQ==]"),
    differs("GET / HTTP/1.1\nHost: a\nVia: 1.1 edge\n\n", "via", "GET / [1.1 edge] [1.1 api-gateway]", "GET / [1.1 edge]"),
    differs("OPTIONS / HTTP/1.1\nHost: a\nMax-Forwards: 2\n\n", "max-forwards", "OPTIONS / [1]", "OPTIONS / [2]"),
    differs("OPTIONS / HTTP/1.1\nHost: a\nMax-Forwards: 0\n\n", "max-forwards", "204", "OPTIONS / [0]"),
    same("POST / HTTP/1.1\nHost: a\nExpect: 100-continue\nContent-Length: 1\n\nb", "expect", "POST / b"),
    // Framing
    same("POST / HTTP/1.1\nHost: a\nContent-Length: 1\n\nb", "content-length", "POST / [1] b"),
    differs("POST / HTTP/1.1\nHost: a\n\n", "content-length", "POST / [0]", "POST /"),
    same("GET / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "content-length", "GET / [1] b"),
    same("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\n1;x=y\nb\n0\nX-A: 1\n\n", "x-a", "POST / b"),
    differs("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "transfer-encoding", "POST / [chunked] b", "POST / b"),
    differs("POST / HTTP/1.1\nHost: a\nContent-Length: 1\nContent-Length: 1\n\nb", "content-length", "POST / [1] b", "400"),
    same("POST / HTTP/1.1\nHost: a\nContent-Length: 1\nContent-Length: 2\n\nbb", "", "400"),
    same("POST / HTTP/1.1\nHost: a\nContent-Length: 1, 1\n\nb", "", "400"),
    same("POST / HTTP/1.1\nHost: a\nContent-Length: +1\n\nb", "", "400"),
    differs("POST / HTTP/1.1\nHost: a\nContent-Length: 3\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "content-length", "POST / b", "400"),
    differs("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\nContent-Length: 3\n\n1\nb\n0\n\n", "content-length", "POST / b", "400"),
    same("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "", "400"),
    differs("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: gzip, chunked\n\n1\nb\n0\n\n", "", "400", "501"),
    differs("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: identity\n\n", "", "400", "501"),
    same("POST / HTTP/1.0\nTransfer-Encoding: chunked\n\n1\nb\n0\n\n", "", "400"),
    same("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\nz\nb\n0\n\n", "", "400"),
    same("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\n1\nbb\n0\n\n", "", "400"),
    same("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\nfffffffffffffffff\nb\n0\n\n", "", "400"),
];

#[tokio::test]
async fn requests_reach_the_backend_as_through_nginx() {
    let bench = Bench::start().await;
    let observe = async |proxy, case: &Case| {
        let (reply, seen) = bench.pass(proxy, &case.sent.replace('\n', "\r\n"), "HTTP/1.1 204 No Content\n\n").await;
        match &seen[..] {
            [] => reply.map_or("cut".into(), |reply| reply.status.to_string()),
            [seen] => summary(format!("{} {}", seen.method, seen.target), &seen.headers, case.field, &seen.body),
            several => format!("{} requests", several.len()),
        }
    };
    bench.compare(CASES, observe).await;
}

#[tokio::test]
async fn a_request_framed_in_two_ways_goes_on_in_one_and_nothing_follows_it() {
    let bench = Bench::start().await;
    bench.script.lock().reply = "HTTP/1.1 204 No Content\n\n";
    let mut client = Wire::connect(bench.gateway.address).await;
    let first =
        "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 40\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n";
    client.send([first, "GET /next HTTP/1.1\r\nHost: a\r\n\r\n"].concat()).await;
    client.read_reply().await.unwrap().expect(204);
    assert_eq!(client.read_to_end().await, "");
    let seen = &bench.script.lock().seen;
    assert_eq!((seen.len(), seen[0].header("content-length"), &seen[0].body[..]), (1, None, &b"b"[..]));
}

#[tokio::test]
async fn fields_that_would_override_what_was_checked_are_dropped() {
    let backend = Backend::echo();
    let gateway = proxy(backend.url(), json!({})).await;
    let names = "x-http-method-override x-http-method x-method-override x-original-url x-rewrite-url x-real-ip \
                 x-forwarded-for x-forwarded-host x-forwarded-proto x-forwarded-port x-api-key";
    let spellings = names.split(' ').flat_map(|name| [name.to_owned(), name.replace('-', "_")]);
    let sent = spellings.chain(["forwarded", "proxy", "x-kept"].map(String::from));
    sent.fold(gateway.get("/"), |call, name| call.header(&name, "the client's")).await.expect(200);
    let seen = backend.last();
    let passed = seen.headers.iter().filter(|(_, value)| *value == "the client's").map(|(name, _)| name.as_str());
    assert_eq!(passed.collect::<Vec<_>>(), ["x-kept"]);
}
