//! Address lists, `any_of`, and what the log says of a refusal, on real requests.

use super::fixtures::*;
use crate::support::*;

const ELSEWHERE: &str = "403 access.address_denied";

fn with_address_lists(platform: &Platform) -> Setup {
    platform.gateway(json!({
        "/office": { "allow_ips": "192.0.2.0/24" },
        "/all-but": { "public": true, "deny_ips": ["192.0.2.7"] },
    }))
}

#[tokio::test]
async fn only_a_trusted_proxy_can_name_the_client() {
    let (platform, mut table) = (Platform::new(), Table::default());
    let behind = with_address_lists(&platform).env("TRUSTED_PROXIES", "127.0.0.1, 10.0.0.0/8").start().await;
    let direct = with_address_lists(&platform).env("TRUSTED_PROXIES", "10.0.0.0/8").start().await;
    for (gateway, entries, office, all_but) in [
        (&behind, "198.51.100.1, 192.0.2.7:4711, 10.1.1.1", NO_TOKEN, ELSEWHERE),
        (&behind, "192.0.2.7, 198.51.100.1", ELSEWHERE, OK),
        (&behind, "192.0.2.8, unknown", ELSEWHERE, ELSEWHERE),
        (&direct, "192.0.2.7", ELSEWHERE, OK),
    ] {
        for (path, wanted) in [("/office", office), ("/all-but", all_but)] {
            table.row(
                (path, entries),
                platform.judge(gateway.get(path).header("x-forwarded-for", entries)).await,
                wanted,
            );
        }
    }
    let reply = behind.get("/open").header("x-forwarded-for", "6.6.6.6, 192.0.2.7, 10.1.1.1").await;
    assert_eq!(platform.backend.last().header("x-forwarded-for"), Some("192.0.2.7, 10.1.1.1, 127.0.0.1"));
    assert_eq!(behind.access_line(&reply).await["client_ip"], "192.0.2.7");
}

#[tokio::test]
async fn a_bad_proxy_setting_stops_start_up() {
    let platform = Platform::new();
    for (proxies, hops) in [("10.0.0.0/33", 0), ("proxy.internal", 0), ("10.0.0.0/8", 1)] {
        let setup = with_address_lists(&platform).env("TRUSTED_PROXIES", proxies).env("TRUSTED_PROXY_HOPS", hops);
        assert!(setup.run_to_exit().await.expect(2).stderr.contains("TRUSTED_PROXIES"), "{proxies}");
    }
}

#[tokio::test]
async fn a_member_that_needs_no_look_up_serves_while_the_permission_service_is_down() {
    let platform = Platform::new();
    let any_of = json!([{ "x-required-permission": "user.any" }, { "x-condition": { "user_id": "{{X-User-ID}}" } }]);
    let gateway = platform.gateway(json!({ "/users/*": { "any_of": any_of } })).permissions(&platform.user_sub);
    let (gateway, token) = (gateway.start().await, platform.token(json!({})));
    platform.user_sub.answer(Answer::status(500));
    assert_eq!(platform.judge(gateway.get("/users/u1").bearer(&token)).await, OK);
    assert_eq!(platform.user_sub.count(), 0);
    assert_eq!(platform.judge(gateway.get("/users/u2").bearer(&token)).await, UNAVAILABLE);
}

#[tokio::test]
async fn the_log_names_what_denied_a_request_and_no_value_but_an_id() {
    let platform = Platform::new();
    let routes = json!({
        "/users/*": { "x-condition": { "user_id": "{{X-User-ID}}", "query.pin": { "$ne": "0000" } } },
        "/office": { "allow_ips": "192.0.2.0/24" },
        "/invite": { "x-condition": { "query.to": { "$ne": "{{X-User-ID}}", "$contains": "@" } } },
    });
    let (gateway, token) = (platform.gateway(routes).start().await, platform.token(json!({})));
    let (long, mut table) = (format!("/users/a{}", "%C3%A9".repeat(100)), Table::default());
    for (target, wanted) in [
        ("/reports", json!({ "denied_by": "report.read" })),
        ("/office", json!({ "denied_by": "allow_ips" })),
        ("/users/u1?user_id=%22u2", json!({ "denied_by": "user_id", "expected": "u1", "found": "\"u2" })),
        (&long, json!({ "denied_by": "user_id", "expected": "u1", "found": format!("a{}", "é".repeat(63)) })),
        ("/users/u1?pin=0000", json!({ "denied_by": "query.pin" })),
        ("/invite?to=private", json!({ "denied_by": "query.to" })),
        ("/users/u1?pin=1", json!({})),
    ] {
        let mut line = gateway.access_line(&gateway.get(target).bearer(&token).await).await;
        line.as_object_mut().unwrap().retain(|name, _| ["denied_by", "expected", "found"].contains(&&**name));
        table.row(target, line, wanted);
    }
}

#[tokio::test]
async fn the_log_has_the_host_and_what_the_backend_said() {
    let (platform, mut table) = (Platform::new(), Table::default());
    let gateway = platform.gateway(json!({ "/raw": { "public": true, "envelope": false } })).start().await;
    for (path, answer, wanted) in [
        ("/open", Answer::json(201, json!({ "message": "made" })), json!([201, null])),
        ("/open", Answer::json(409, json!({ "message": "taken" })), json!([409, null])),
        ("/open", Answer::json(500, json!({ "detail": "x".repeat(300) })), json!([500, "x".repeat(256)])),
        ("/open", Answer::json(503, json!({ "meta": {}, "error": { "reason": "no db" } })), json!([503, "no db"])),
        ("/open", Answer::content(500, "text/html", "<p>oops"), json!([500, null])),
        ("/raw", Answer::json(500, json!({ "error": "a\n\"b" })), json!([500, "a\n\"b"])),
        ("/me", Answer::status(200), json!([null, null])),
    ] {
        platform.backend.answer(answer);
        let line = gateway.access_line(&gateway.get(path).header("host", "shop.test:81").await).await;
        table.row(path, json!([line["upstream_status"], line["upstream_error"]]), wanted);
        table.row(path, &line["host"], "shop.test:81");
    }
}

#[tokio::test]
async fn a_forged_token_does_not_ride_along_with_a_good_key() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({ "/both": { "auth": ["jwt", "api_key"] } })).start().await;
    let key = gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "t1", "tier": "paid" })).await.data();
    let genuine = format!("bearer\t{}", platform.token(json!({})));
    for (authorization, wanted) in [("Bearer\tforged", INVALID), ("Bearerforged", INVALID), (&genuine, OK)] {
        let call = gateway.get("/both").api_key(key["key"].as_str().unwrap()).header("authorization", authorization);
        assert_eq!(platform.judge(call).await, wanted, "{authorization}");
    }
}
