//! The gateway's bounds, and floods that go past them.

mod connections;
mod floods;
mod sizes;

use crate::support::*;

/// `/open/**` is public; `/self/{id}` takes a token and has a condition that reads the body.
fn routes(backend: &Backend) -> Value {
    json!({
        "backends": { "app": backend.url() },
        "defaults": { "backend": "app", "timeout": 60_000 },
        "/open/**": { "public": true },
        "/keyed/**": { "auth": ["api_key"] },
        "/self/{id}": { "x-condition": { "user_id": "{{X-User-ID}}" } },
    })
}

fn get(path: &str, fields: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: gateway.test\r\n{fields}\r\n")
}
