//! `cargo bench --features internals`: the decisions on a request's path, one at a time.

use std::hint::black_box;

use api_gateway::internals::{Policy, RequestLine, enveloped};
use bytes::Bytes;
use criterion::{Criterion, criterion_group, criterion_main};
use http::{HeaderMap, StatusCode};
use serde_json::json;

fn policy(routes: usize) -> Policy {
    let mut file = json!({
        "backends": { "app": "http://127.0.0.1:1" },
        "/users/{id}": { "backend": "app", "x-condition": { "user_id": "{{X-User-ID}}" } },
    });
    // A tenth have a suffix: half of those beside a bare parameter, and half together at one place.
    for n in 0..routes {
        let pattern = match n % 20 {
            8 => format!("/service{}/items/{{id}}.json", n - 1),
            9 => format!("/calls/{{id}}:action{n}"),
            _ => format!("/service{n}/items/{{id}}"),
        };
        file[pattern] = json!({ "backend": "app" });
    }
    Policy::load(file.to_string().as_bytes()).expect("a good route file")
}

fn matching(criterion: &mut Criterion) {
    for routes in [10, 10_000] {
        let policy = policy(routes);
        for (name, path) in [
            ("", "/service7/items/42"),
            (", a suffix", "/service7/items/42.json"),
            (", one suffix of many", "/calls/42:action9"),
        ] {
            criterion.bench_function(&format!("matching/{routes} routes{name}"), |bencher| {
                bencher.iter(|| policy.pattern_for(black_box(path)).expect("a rule"));
            });
        }
    }
}

fn conditions(criterion: &mut Criterion) {
    let (policy, headers) = (policy(0), HeaderMap::new());
    let body = json!({ "user_id": "u1", "note": "n".repeat(1000) }).to_string();
    for (name, body) in [("conditions/path", None), ("conditions/path and 1 KiB body", Some(body.as_bytes()))] {
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| assert!(policy.conditions_hold(black_box("/users/u1"), None, &headers, body)));
        });
    }
}

fn request_line(criterion: &mut Criterion) {
    let head = format!(
        "GET /service7/items/42?page=2&sort=name HTTP/1.1\r\nAuthorization: Bearer {}\r\n\r\n",
        "a".repeat(700)
    );
    criterion.bench_function("request line/look for raw characters", |bencher| {
        bencher.iter(|| assert!(RequestLine::default().escape(black_box(head.as_bytes())).is_none()));
    });
}

fn envelope(criterion: &mut Criterion) {
    for kib in [1, 32] {
        let rows = (0..kib * 1024 / 46).map(|n| json!({ "id": n, "name": format!("student-{n:04}"), "active": true }));
        let body = Bytes::from(json!({ "items": rows.collect::<Vec<_>>() }).to_string());
        criterion.bench_function(&format!("envelope/{kib} KiB"), |bencher| {
            bencher.iter(|| enveloped(StatusCode::OK, body.clone()));
        });
    }
}

criterion_group!(benches, matching, conditions, request_line, envelope);
criterion_main!(benches);
