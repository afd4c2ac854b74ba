//! Finding out what is wrong: kept refusals, the status and the console.

mod console;
mod fleet;
mod refusals;
mod secrets;
mod status;

use crate::support::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

fn look_up(gateway: &Gateway, trace_id: &str) -> Call {
    gateway.admin("GET", &format!("/admin/refusals/{trace_id}"))
}

/// The kept refusal of the request that got `reply`, which must agree with that reply.
async fn kept(gateway: &Gateway, reply: &Reply) -> Value {
    let kept = look_up(gateway, reply.trace_id()).await.data();
    let (status, error_type) = reply.outcome();
    assert_eq!((&kept["status"], &kept["error_type"]), (&json!(status), &json!(error_type)), "{kept}");
    kept
}

/// Each step as `result check: detail`.
fn steps(kept: &Value) -> Vec<String> {
    let line = |step: &Value| {
        let [result, check, detail] = ["result", "check", "detail"].map(|key| step[key].as_str().unwrap());
        format!("{result} {check}: {detail}")
    };
    kept["steps"].as_array().unwrap().iter().map(line).collect()
}

async fn status(gateway: &Gateway) -> Value {
    gateway.admin("GET", "/admin/status").await.data()
}

/// Waits until the status has `wanted` at the JSON pointer, and returns it whole.
async fn status_with(gateway: &Gateway, pointer: &str, wanted: impl Into<Value>) -> Value {
    let wanted = wanted.into();
    let what = format!("{wanted} at {pointer}");
    eventually_some(&what, async || Some(status(gateway).await).filter(|it| it.pointer(pointer) == Some(&wanted))).await
}

/// `/open` is public, and `/guarded` takes an API key.
fn simple_routes(backend: &Backend) -> Value {
    json!({
        "backends": { "app": backend.url() },
        "defaults": { "backend": "app" },
        "/open": { "public": true },
        "/guarded": { "auth": "api_key" },
    })
}
