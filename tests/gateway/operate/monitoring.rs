//! The real `/metrics` against promtool, the alert rules, the dashboard and the manual.

use std::collections::BTreeSet;

use super::fleet::{listener_is, metric_becomes};
use crate::support::*;

/// Names that other systems already read, and that promtool would have spelt otherwise.
const FIXED_NAMES: [&str; 3] = ["circuit_open_count", "gateway_backend_latency_ms", "redis_command_duration_ms"];

fn read(path: &str) -> String {
    std::fs::read_to_string(repo_path(path)).unwrap()
}

fn rules() -> Vec<Value> {
    let file: Value = serde_saphyr::from_str(&read("deploy/prometheus/rules.yml")).unwrap();
    file["groups"][0]["rules"].as_array().unwrap().clone()
}

fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("deploy/grafana/dashboard.json")).unwrap();
    let targets = dashboard["panels"].as_array().unwrap().iter().filter_map(|panel| panel["targets"].as_array());
    targets.flatten().map(|target| target["expr"].as_str().unwrap().replace("$__rate_interval", "5m")).collect()
}

/// The metric and label names in a query: every word that is not a function, keyword, number or string.
fn names_in(query: &str) -> BTreeSet<String> {
    let unquoted: String = query.split('"').step_by(2).collect();
    let words = unquoted.split_inclusive(|c: char| !(c.is_ascii_alphanumeric() || c == '_' || c == ':'));
    words
        .filter(|word| word.starts_with(|c: char| c.is_ascii_alphabetic()) && !word.ends_with('('))
        .map(|word| word.trim_end_matches(|c: char| !c.is_ascii_alphanumeric()).to_owned())
        .filter(|word| !["sum", "max", "by", "on", "and", "or", "offset"].contains(&word.as_str()))
        .collect()
}

/// A scrape after one of everything has happened.
async fn busy_scrape() -> Metrics {
    let (redis, issuer, backend) = (Redis::start().await, Issuer::start(), Backend::echo());
    let gateway = Gateway::with_routes(json!({
        "backends": { "app": backend.url(), "down": { "url": dead_url(), "circuit_breaker": { "consecutive_failures": 2 } } },
        "/denied": { "backend": "app", "x-required-permission": "none" },
        "/own/{id}": { "backend": "app", "x-condition": { "path.id": "{{X-User-ID}}" } },
        "/limited": { "backend": "app", "auth": ["api_key"], "rate_limit": { "rate_per_min": 1, "burst": 1 } },
        "/down": { "backend": "down", "public": true, "fallback_backend": "app" },
    }));
    let gateway = gateway.redis(&redis).issuer(&issuer).admin().start().await;
    redis.put_api_key("key", &[("tenant_id", "t1"), ("tier", "free"), ("expires_at", "0")]).await;
    let token = issuer.token(json!({ "jti": "j1" }));
    for (path, status) in [("/denied", 403), ("/own/u2", 403), ("/own/u1", 200), ("/down", 200), ("/down", 200)] {
        gateway.get(path).bearer(&token).await.expect(status);
    }
    for status in [200, 429] {
        gateway.get("/limited").api_key("key").await.expect(status);
    }
    gateway.admin("POST", "/admin/events").json(json!({ "event": "token.revoked", "jti": "j1" })).await.expect(200);
    gateway.get("/own/u1").bearer(&token).await.expect(401);
    gateway.write_routes("{");
    gateway.signal(Signal::HUP);
    metric_becomes(&gateway, "gateway_config_last_reload_successful", &[], 0.0).await;
    listener_is(&gateway, "redis", 1.0).await;
    gateway.metrics().await
}

#[tokio::test]
async fn promtool_accepts_the_real_output() {
    let scrape = busy_scrape().await;
    let ran = run_with_input(tool("promtool").args(["check", "metrics"]), scrape.0.as_bytes()).await;
    let complaints = ran.stderr.lines().chain(ran.stdout.lines());
    let about: BTreeSet<_> = complaints.filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(about, FIXED_NAMES.into(), "{ran:?}");
}

#[tokio::test]
async fn every_metric_and_label_in_the_rules_and_dashboard_exists() {
    let (scrape, rules) = (busy_scrape().await, rules());
    let exists = |name: &str| {
        !scrape.series(name).is_empty()
            || ['{', ','].iter().any(|before| scrape.0.contains(&format!("{before}{name}=\"")))
            || rules.iter().any(|rule| rule["record"] == name)
            || name == "instance"
    };
    let queries = rules.iter().map(|rule| rule["expr"].as_str().unwrap().to_owned()).chain(dashboard_queries());
    let names: BTreeSet<_> = queries.flat_map(|query| names_in(&query)).collect();
    assert!(names.contains("circuit_open_count") && names.contains("tenant_id"), "{names:?}");
    assert_eq!(names.iter().filter(|name| !exists(name)).collect::<Vec<_>>(), [""; 0], "in\n{}", scrape.0);
}

#[tokio::test]
async fn the_manual_lists_every_metric() {
    let (scrape, manual) = (busy_scrape().await, read("docs/observability.md"));
    let names = scrape.0.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let missing = names.filter(|name| !name.starts_with("process_") && !manual.contains(&format!("`{name}`")));
    assert_eq!(missing.collect::<Vec<_>>(), [""; 0]);
}

#[tokio::test]
async fn every_alert_fires_in_its_test_and_has_a_runbook_entry() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]] {
        run(tool("promtool").args(arguments).current_dir(repo_path("deploy/prometheus"))).await.expect(0);
    }
    let (cases, runbook) = (read("deploy/prometheus/rules.test.yml"), read("docs/runbook.md"));
    for alert in rules().iter().filter_map(|rule| rule["alert"].as_str()) {
        assert!(cases.contains(&format!("- alertname: {alert}\n")), "no case fires {alert}");
        assert!(runbook.contains(&format!("## {alert}\n")), "no runbook entry for {alert}");
    }
}

#[tokio::test]
async fn the_dashboards_queries_are_valid() {
    let queries = dashboard_queries().into_iter().enumerate();
    let as_rules: Vec<_> =
        queries.map(|(index, expr)| json!({ "record": format!("panel{index}"), "expr": expr })).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json!({ "groups": [{ "name": "dashboard", "rules": as_rules }] }).to_string()).unwrap();
    let ran = run(tool("promtool").args(["check", "rules"]).arg(file.path())).await;
    assert!(ran.expect(0).stdout.contains(&format!("SUCCESS: {} rules", as_rules.len())), "{ran:?}");
}

#[tokio::test]
async fn what_the_alerts_watch_is_there_at_zero_from_the_start() {
    let routes = json!({ "backends": { "app": dead_url() }, "/": { "backend": "app", "public": true } });
    let scrape = Gateway::with_routes(routes).start().await.metrics().await;
    for series in [
        r#"gateway_unavailable_total{error_type="gateway.dependency_unavailable"}"#,
        r#"gateway_unavailable_total{error_type="upstream.circuit_open"}"#,
        r#"gateway_unavailable_total{error_type="upstream.overloaded"}"#,
        r#"gateway_jwks_fetches_total{result="error"}"#,
        r#"gateway_events_total{event="other",result="refused",source="push"}"#,
        r#"gateway_dropped_total{queue="events"}"#,
        r#"gateway_api_keys_from_many_addresses{at_least="10"}"#,
        "gateway_shed_connections_total",
    ] {
        assert!(scrape.0.contains(&format!("\n{series} 0\n")), "no {series} in\n{}", scrape.0);
    }
}

#[tokio::test]
async fn the_gateways_own_503s_are_counted_apart_from_a_backends() {
    let (redis, failing, slow) = (Redis::start().await, Backend::always(Answer::status(503)), Backend::echo());
    slow.slow_down(20_000);
    let gateway = Gateway::with_routes(json!({
        "backends": {
            "failing": { "url": failing.url(), "circuit_breaker": { "consecutive_failures": 2, "scope": "backend" } },
            "slow": { "url": slow.url(), "max_concurrency": 1, "timeout": 30_000 },
        },
        "/wrapped": { "backend": "failing", "public": true, "retry": 0 },
        "/bare": { "backend": "failing", "public": true, "retry": 0, "envelope": false },
        "/slow": { "backend": "slow", "public": true },
        "/keyed": { "backend": "slow", "auth": ["api_key"] },
    }));
    let gateway = gateway.redis(&redis).start().await;
    for path in ["/wrapped", "/bare"] {
        gateway.get(path).await.expect(503);
    }
    assert_eq!(gateway.metric("gateway_unavailable_total", &[]).await, 0.0);

    tokio::spawn(gateway.get("/slow").try_send());
    eventually("a request in flight", async || slow.count() == 1).await;
    redis.stop();
    for (path, error_type) in [
        ("/bare", "upstream.circuit_open"),
        ("/slow", "upstream.overloaded"),
        ("/keyed", "gateway.dependency_unavailable"),
    ] {
        gateway.get(path).api_key("key").await.expect_error(503, error_type);
        metric_becomes(&gateway, "gateway_unavailable_total", &[("error_type", error_type)], 1.0).await;
    }
}

#[tokio::test]
async fn a_key_used_from_many_addresses_is_counted_and_logged_by_its_hash() {
    let (redis, backend) = (Redis::start().await, Backend::echo());
    let routes = json!({ "backends": { "app": backend.url() }, "/": { "backend": "app", "auth": ["api_key"] } });
    let gateway = Gateway::with_routes(routes).redis(&redis).env("TRUSTED_PROXY_HOPS", 1).start().await;
    let record = [("tenant_id", "t1"), ("tier", "enterprise"), ("expires_at", "0")];
    redis.put_api_key("private-key", &record).await;
    let hash = redis.put_api_key("leaked-key", &record).await;
    for host in 1..=12 {
        for (key, address) in [("private-key", format!("2001:db8::{host}")), ("leaked-key", format!("192.0.2.{host}"))]
        {
            gateway.get("/").api_key(key).header("x-forwarded-for", &address).await.expect(200);
        }
    }
    let line = gateway.wait_for_line("api_key_used_from_many_addresses").await;
    assert!(line.contains(&hash) && !gateway.stderr().contains("leaked-key"), "{line}");
    for (level, keys) in [("10", 1.0), ("30", 0.0)] {
        metric_becomes(&gateway, "gateway_api_keys_from_many_addresses", &[("at_least", level)], keys).await;
    }
    assert_eq!(gateway.stderr().matches("api_key_used_from_many_addresses").count(), 1);
}
