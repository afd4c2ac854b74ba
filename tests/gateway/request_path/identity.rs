//! The headers that backends trust.

use super::fixtures::*;
use crate::support::*;

const TRUSTED: [&str; 6] =
    ["x-user-id", "x-tenant-id", "x-login-method", "x-permissions", "x-service", "x-internal-call"];
const TRACEPARENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

on_both_stores!(the_backend_gets_the_verified_identity_and_never_the_clients);

async fn the_backend_gets_the_verified_identity_and_never_the_clients(platform: Platform) {
    let gateway = platform.gateway(json!({ "/forwarding": { "forward_permissions": true } })).start().await;
    let full = platform.token(json!({ "login_method": "otp", "permissions": ["a.read", "b.read"] }));
    let bare = platform.token(json!({}));
    let mut table = Table::default();
    for (path, token, wanted) in [
        ("/forwarding", &full, [Some("u1"), Some("t1"), Some("otp"), Some("a.read,b.read"), Some("app"), None]),
        ("/me", &full, [Some("u1"), Some("t1"), Some("otp"), None, Some("app"), None]),
        ("/me", &bare, [Some("u1"), Some("t1"), None, None, Some("app"), None]),
        ("/open", &full, [None, None, None, None, Some("app"), None]),
    ] {
        for (client, can_name_hop_by_hop_fields) in [(Client::http1(), true), (Client::http2(), false)] {
            let mut call = client.get(&gateway.url(path)).bearer(token).header("x-custom_name", "kept");
            for name in TRUSTED.into_iter().chain(["x-trace-id"]) {
                for spelling in ["-", "-", "_", "."]
                    .map(|dash| name.replace('-', dash))
                    .into_iter()
                    .chain([name.replacen('-', "_", 1)])
                {
                    call = call.header(&spelling, "from the client");
                }
            }
            if can_name_hop_by_hop_fields {
                call = call.header("connection", &format!("{}, x-trace-id, x-forwarded-for", TRUSTED.join(", ")));
            }
            let (reply, seen) = (call.await, platform.backend.last());
            table.row((path, reply.expect(200).version), TRUSTED.map(|name| seen.header(name)), wanted);
            assert!(seen.headers.values().all(|value| value != "from the client"), "{seen:?}");
            assert_eq!(
                ["x-trace-id", "x-forwarded-for", "authorization", "x-custom_name"].map(|name| seen.header(name)),
                [reply.trace_id(), "127.0.0.1", &format!("Bearer {token}"), "kept"].map(Some)
            );
        }
    }
}

#[tokio::test]
async fn names_beyond_ascii_reach_user_sub_and_the_backend_as_utf_8() {
    let platform = Platform::new();
    platform.user_sub.grant("Lân", "trường", &["báo.đọc", "other"]);
    let routes = json!({ "/forwarding": { "x-required-permission": "báo.đọc", "forward_permissions": true } });
    let gateway = platform.gateway(routes).permissions(&platform.user_sub).start().await;
    gateway.get("/forwarding").bearer(&platform.token(json!({ "sub": "Lân", "tenant": "trường" }))).await.expect(200);
    let seen = platform.backend.last();
    let forwarded = ["x-user-id", "x-tenant-id", "x-permissions"].map(|name| seen.header(name));
    assert_eq!(forwarded, ["Lân", "trường", "báo.đọc,other"].map(Some));
}

#[tokio::test]
async fn trailers_carry_no_identity() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    let head = "POST /open HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nTrailer: X-User-ID\r\n\r\n";
    gateway.raw(format!("{head}1\r\na\r\n0\r\nX-User-ID: root\r\n\r\n")).await.expect(200);
    let seen = platform.backend.last();
    assert_eq!((seen.header("x-user-id"), seen.trailers.get("x-user-id")), (None, None));
}

#[tokio::test]
async fn a_public_route_passes_one_well_formed_tenant() {
    let platform = Platform::new();
    let (gateway, mut table) = (platform.gateway(json!({})).start().await, Table::default());
    let cases: [(Headers, _); 6] = [
        (&[("x-tenant-id", "Acme.eu_1-a")], Some("Acme.eu_1-a")),
        (&[("x-tenant-id", "a,b")], None),
        (&[("x-tenant-id", "")], None),
        (&[("x-tenant-id", &"t".repeat(65))], None),
        (&[("x-tenant-id", "a"), ("x-tenant-id", "b")], None),
        (&[("x_tenant_id", "a")], None),
    ];
    for (headers, wanted) in cases {
        gateway.get("/open").headers(headers).await.expect(200);
        let seen = platform.backend.last();
        table.row(headers, (seen.header("x-tenant-id"), seen.header("x_tenant_id")), (wanted, None));
    }
}

fn is_uuid_v4(text: &str) -> bool {
    let fits = |(at, c): (usize, char)| match at {
        8 | 13 | 18 | 23 => c == '-',
        14 => c == '4',
        19 => "89ab".contains(c),
        _ => c.is_ascii_hexdigit(),
    };
    text.len() == 36 && text.char_indices().all(fits)
}

#[tokio::test]
async fn the_trace_id_is_the_clients_or_that_of_traceparent_or_new() {
    let platform = Platform::new();
    platform.backend.answer(Answer::json(200, "{}").header("x-trace-id", "the backend's own"));
    let (gateway, longest) = (platform.gateway(json!({})).start().await, "a".repeat(128));
    let cases: [(Headers, _); 10] = [
        (&[("x-trace-id", "Abc.1_2-3"), ("traceparent", TRACEPARENT)], Some("Abc.1_2-3")),
        (&[("x-trace-id", &longest)], Some(&longest)),
        (&[("traceparent", TRACEPARENT)], Some(&TRACEPARENT[3..35])),
        (&[("x-trace-id", "a b"), ("traceparent", TRACEPARENT)], Some(&TRACEPARENT[3..35])),
        (&[], None),
        (&[("x-trace-id", "")], None),
        (&[("x-trace-id", &"a".repeat(129))], None),
        (&[("x-trace-id", r#"a","b":"c"#)], None),
        (&[("traceparent", "00-00000000000000000000000000000000-00f067aa0ba902b7-01")], None),
        (&[("traceparent", &TRACEPARENT.replace("4bf9", "\"\\\"\\"))], None),
    ];
    let mut made = std::collections::HashSet::new();
    for (headers, wanted) in cases {
        for path in ["/me", "/nowhere", "/healthz", "/open"] {
            let reply = gateway.get(path).headers(headers).await;
            let id = reply.trace_id();
            let is_right = wanted.map_or_else(|| is_uuid_v4(id) && made.insert(id.to_owned()), |wanted| id == wanted);
            assert!(is_right, "{path} {headers:?}: {id}");
            assert!(path == "/healthz" || reply.json()["meta"]["trace_id"] == id, "{reply:?}");
            assert!(path != "/open" || platform.backend.last().header("x-trace-id") == Some(id));
        }
    }
    gateway.get("/open").header("traceparent", TRACEPARENT).await.expect(200);
    assert_eq!(platform.backend.last().header("traceparent"), Some(TRACEPARENT));
}

#[tokio::test]
async fn forwarding_headers_are_believed_only_behind_a_trusted_proxy() {
    let platform = Platform::new();
    let sent = [
        ("host", "api.test"),
        ("x-forwarded-for", "192.0.2.1, 192.0.2.2"),
        ("x-forwarded-for", "2001:db8::3"),
        ("x-forwarded-proto", "https"),
        ("x-forwarded-host", "www.test"),
    ];
    let mut table = Table::default();
    for (hops, client, proto) in [(0, "127.0.0.1", "http"), (1, "2001:db8::3", "https"), (2, "192.0.2.2", "https")] {
        let gateway = platform.gateway(json!({})).env("TRUSTED_PROXY_HOPS", hops).start().await;
        let (reply, seen) = (gateway.get("/open").headers(&sent).await, platform.backend.last());
        table.row(hops, gateway.access_line(&reply).await["client_ip"].clone(), client);
        table.row(hops, seen.header("x-forwarded-proto"), Some(proto));
        let chain = seen.header("x-forwarded-for").unwrap();
        table.row((hops, chain), chain.rsplit(", ").nth(hops), Some(client));
        assert!(hops > 0 || seen.header("x-forwarded-host") == Some("api.test"));

        for unusable in [&[][..], &[("x-forwarded-for", "unknown, not an address")]] {
            let reply = gateway.get("/open").headers(unusable).await;
            table.row((hops, unusable), gateway.access_line(&reply).await["client_ip"].clone(), "127.0.0.1");
            table.row((hops, unusable), platform.backend.last().header("x-forwarded-proto"), Some("http"));
        }
    }
}

#[tokio::test]
async fn a_rule_can_strip_a_prefix_and_edit_headers_both_ways() {
    let platform = Platform::new();
    platform.backend.answer(Answer::json(200, "{}").header("server", "internal").header("cache-control", "public"));
    let routes = json!({ "/v1/**": {
        "public": true,
        "strip_prefix": "/v1",
        "request_headers": { "set": { "X-Version": "1" }, "remove": ["Cookie"] },
        "response_headers": { "set": { "Cache-Control": "no-store" }, "remove": ["Server"] },
    } });
    let gateway = platform.gateway(routes).start().await;
    for (sent, forwarded) in [("/v1/a%2Fb?c", "/a%2Fb?c"), ("/v1?c", "/?c"), ("/%761/a", "/a")] {
        let reply = gateway.get(sent).headers(&[("x-version", "2"), ("cookie", "a=b")]).await;
        let seen = platform.backend.last();
        assert_eq!((&*seen.target, seen.header("x-version"), seen.header("cookie")), (forwarded, Some("1"), None));
        assert_eq!((reply.header("cache-control"), reply.header("server")), (Some("no-store"), None));
    }
}
