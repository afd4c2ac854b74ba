//! What a good file loads as.

use std::time::Duration;

use http::Method;
use serde_json::json;

use crate::config::model::{
    Balance, CircuitBreaker, CircuitScope, IdTokenAudience, Per, Protocol, RateLimit, RoutingMode, Tier,
};
use crate::config::route_file::{backends::variable_name, fixtures::load, parse};

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[test]
fn a_bare_rule_is_closed_and_has_the_documented_defaults() {
    let file = load(json!({ "/a": { "backend": "app" } }));
    let rule = &file.rules[0];
    assert_eq!((&rule.methods, &*rule.requirements.describe()), (&None, "jwt"));
    assert_eq!((rule.timeout, rule.retry, rule.cost, rule.max_body_bytes), (None, 1, 1, 100 << 20));
    assert_eq!((rule.envelope, rule.compress, rule.forward_permissions), (true, true, false));
    assert_eq!(file.routing.mode, RoutingMode::RulesThenRoutes);

    let backend = &file.backends[0];
    assert_eq!((backend.connect_timeout, backend.timeout, backend.max_concurrency), (millis(1000), millis(3000), 1024));
    assert_eq!(
        (backend.balance, backend.protocol, backend.preserve_host),
        (Balance::RoundRobin, Protocol::Http1, false)
    );
    let breaker = CircuitBreaker {
        consecutive_failures: 10,
        failure_ratio: 0.5,
        min_requests: 20,
        window: millis(60_000),
        open_for: millis(120_000),
        scope: CircuitScope::Caller,
    };
    assert_eq!(backend.circuit_breaker, Some(breaker));
    assert_eq!(backend.tenant_share, 0.75);
}

#[test]
fn method_is_one_name_or_a_list_in_any_case() {
    let methods = |written| load(json!({ "/a": { "backend": "app", "method": written } })).rules.remove(0).methods;
    assert_eq!(methods(json!("get")), Some(vec![Method::GET]));
    assert_eq!(methods(json!(["Post", "POST", "delete"])), Some(vec![Method::POST, Method::DELETE]));
    for all in [json!("ALL"), json!("any"), json!(["GET", "All"])] {
        assert_eq!(methods(all), None);
    }
}

#[test]
fn a_rule_takes_each_default_that_it_neither_replaces_nor_declines() {
    let file = load(json!({
        "/takes/{id}": {},
        "/replaces": { "x-required-permission": ["b", "c"], "x-condition": { "query.q": "required" } },
        "/declines": { "x-required-permission": null, "x-condition": null, "public": true },
        "defaults": { "backend": "app", "retry": 2, "x-required-permission": "a", "x-condition": { "path.id": 1 } },
    }));
    let [takes, replaces, declines] = &file.rules[..] else { panic!() };
    assert_eq!(takes.requirements.describe(), "jwt + a + path.id=1");
    assert_eq!(takes.requirements.fields()[0].parts()[0].at, 1);
    assert_eq!(replaces.requirements.describe(), r#"jwt + b + c + query.q="required""#);
    assert_eq!(declines.requirements.describe(), "public");
    assert_eq!(&*declines.json, r#"{"backend":"app","public":true,"retry":2}"#);
}

#[test]
fn the_environment_defines_and_overrides_addresses() {
    assert_eq!(variable_name("user-service.master"), "BACKEND_USER_SERVICE_MASTER_URL");
    let env = |name: &str| match name {
        "BACKEND_OVERRIDDEN_URL" => Some("http://one.test, http://two.test/v2".into()),
        "BACKEND_ONLY_ENV_URL" => Some("https://env.test".into()),
        _ => Some(String::new()),
    };
    let text = json!({
        "backends": { "overridden": { "url": "http://file.test", "timeout": 50 }, "kept": "http://kept.test" },
        "/a": { "backend": "only.env" },
    });
    let file = parse(text.to_string().as_bytes(), &env).unwrap();
    let urls = |at: usize| file.backends[at].urls.iter().map(url::Url::as_str).collect::<Vec<_>>();
    assert_eq!(urls(0), ["http://one.test/", "http://two.test/v2"]);
    assert_eq!(file.backends[0].timeout, millis(50));
    assert_eq!([urls(1), urls(2)], [["http://kept.test/"], ["https://env.test/"]]);
}

#[test]
fn a_backend_reads_every_field() {
    let text = json!({ "backends": { "app": {
        "urls": ["https://a.test/p", "https://b.test"], "balance": "sticky", "connect_timeout": 5, "timeout": 6.0,
        "max_concurrency": 7, "health_check": { "path": "/up", "interval": 8 }, "circuit_breaker": false,
        "protocol": "http2", "ca_file": "ca.pem", "preserve_host": true, "google_id_token": true,
    } } });
    let app = parse(text.to_string().as_bytes(), &|_| None).unwrap().backends.remove(0);
    assert_eq!((app.urls.len(), app.balance, app.protocol), (2, Balance::Sticky, Protocol::Http2));
    assert_eq!((app.connect_timeout, app.timeout, app.max_concurrency), (millis(5), millis(6), 7));
    assert_eq!(app.health_check.map(|check| (check.path, check.interval)), Some(("/up".into(), millis(8))));
    assert_eq!((app.circuit_breaker, app.ca_file, app.preserve_host), (None, Some("ca.pem".into()), true));
    assert_eq!(app.google_id_token, Some(IdTokenAudience::Origin));
}

#[test]
fn a_limit_counts_per_caller_and_bursts_to_its_rate_unless_told_otherwise() {
    let limit = |written| {
        load(json!({ "/a": { "backend": "app", "rate_limit": written } })).rules[0].rate_limits.first().cloned()
    };
    let plain = RateLimit {
        rate: 2.5,
        window: millis(1000),
        burst: 3,
        per: Per::Caller,
        exact: false,
        shadow: false,
        count_refused: false,
        ipv6_prefix: 128,
        name: "/a:caller-second".into(),
    };
    assert_eq!(limit(json!({ "rate_per_sec": 2.5 })), Some(plain.clone()));
    let full = RateLimit {
        rate: 30.0,
        window: millis(60_000),
        burst: 10,
        per: Per::Ip,
        exact: true,
        name: "/a:ip-minute".into(),
        ..plain
    };
    assert_eq!(limit(json!({ "rate_per_min": 30, "burst": 10, "per": "ip", "exact": true })), Some(full));
}

#[test]
fn tiers_add_to_and_change_the_built_in_ones() {
    let written = json!({ "free": { "daily_quota": 5 }, "gold": { "rate_per_sec": 7, "daily_quota": -1 } });
    let tiers = load(json!({ "tiers": written })).tiers.0;
    assert_eq!(tiers["free"], Tier { rate_per_sec: 10.0, burst: 50, daily_quota: Some(5), monthly_quota: None });
    assert_eq!(tiers["gold"], Tier { rate_per_sec: 7.0, burst: 7, daily_quota: None, monthly_quota: None });
    assert_eq!(
        tiers["paid"],
        Tier { rate_per_sec: 100.0, burst: 200, daily_quota: Some(1_000_000), monthly_quota: None }
    );
    assert_eq!(tiers["enterprise"], Tier { rate_per_sec: 1000.0, burst: 5000, daily_quota: None, monthly_quota: None });
}

#[test]
fn a_fixed_fallback_keeps_its_digits_and_gets_a_type() {
    let reply = |fallback: &str| {
        let mut file = load(format!(r#"{{"/a": {{"backend": "app", "fallback": {fallback}}}}}"#));
        let reply = file.rules.remove(0).static_fallback.unwrap();
        format!("{} {:?} {}", reply.status.as_u16(), reply.headers["content-type"], reply.body.escape_ascii())
    };
    assert_eq!(
        reply(r#"{"body": [123456789012345678901, 1.10]}"#),
        r#"200 "application/json" [123456789012345678901,1.10]"#
    );
    assert_eq!(reply(r#"{"status": 503, "body": "later"}"#), r#"503 "text/plain; charset=utf-8" later"#);
    assert_eq!(reply(r#"{"body": "<p>", "headers": {"Content-Type": "text/html"}}"#), r#"200 "text/html" <p>"#);
}

#[test]
fn origins_are_spelled_as_browsers_send_them() {
    let origins = ["HTTPS://App.Example.com:443/", "https://*.example.com:8443", "capacitor://localhost"];
    let cors = load(json!({ "cors": { "origins": origins } })).cors.unwrap();
    assert_eq!(cors.origins, ["https://app.example.com", "https://*.example.com:8443", "capacitor://localhost"]);
}

#[test]
fn each_limit_of_a_list_has_buckets_of_its_own_with_no_braces() {
    let early = json!({ "rate_per_hour": 9, "per": "ip", "count_refused": true, "shadow": true, "ipv6_prefix": 56 });
    let limits = json!([{ "rate_per_sec": 1 }, early, { "rate_per_sec": 2, "burst": 9 }]);
    let file = load(json!({ "/a/{id}": { "backend": "app", "rate_limit": limits } }));
    let names: Vec<_> = file.rules[0].rate_limits.iter().map(|limit| &*limit.name).collect();
    assert_eq!(names, ["/a/%7Bid%7D:caller-second", "/a/%7Bid%7D:ip-hour-early-shadow", "/a/%7Bid%7D:caller-second-2"]);
    let words = "9 an hour for each ip, burst 9, IPv6 by /56, refused requests too, as a shadow that refuses nothing";
    assert_eq!(file.rules[0].rate_limits[1].to_string(), words);
}
