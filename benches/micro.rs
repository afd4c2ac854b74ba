//! `cargo bench --features internals`: the decisions on a request's path, one at a time.

use std::hint::black_box;

use api_gateway::internals::{Policy, enveloped};
use bytes::Bytes;
use criterion::{Criterion, criterion_group, criterion_main};
use http::{HeaderMap, StatusCode};
use serde_json::json;

fn policy(routes: usize) -> Policy {
    let mut file = json!({
        "backends": { "app": "http://127.0.0.1:1" },
        "/users/{id}": { "backend": "app", "x-condition": { "user_id": "{{X-User-ID}}" } },
    });
    for n in 0..routes {
        file[format!("/service{n}/items/{{id}}")] = json!({ "backend": "app" });
    }
    Policy::load(file.to_string().as_bytes()).expect("a good route file")
}

fn matching(criterion: &mut Criterion) {
    for routes in [10, 10_000] {
        let policy = policy(routes);
        criterion.bench_function(&format!("matching/{routes} routes"), |bencher| {
            bencher.iter(|| policy.pattern_for(black_box("/service7/items/42")).expect("a rule"));
        });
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

fn envelope(criterion: &mut Criterion) {
    for kib in [1, 32] {
        let rows = (0..kib * 1024 / 46).map(|n| json!({ "id": n, "name": format!("student-{n:04}"), "active": true }));
        let body = Bytes::from(json!({ "items": rows.collect::<Vec<_>>() }).to_string());
        criterion.bench_function(&format!("envelope/{kib} KiB"), |bencher| {
            bencher.iter(|| enveloped(StatusCode::OK, body.clone()));
        });
    }
}

criterion_group!(benches, matching, conditions, envelope);
criterion_main!(benches);
