//! The gateway towards its backends: failures, balancing, streams and HTTP's rules for a proxy.

mod balancing;
mod bodies;
mod breaker;
mod broken_replies;
mod clients;
mod connections;
mod cors;
mod drain;
mod events;
mod fallbacks;
mod frames;
mod grpc;
mod http2;
mod intermediary;
mod isolation;
mod retries;
mod routing;
mod timeouts;
mod tls;
mod websocket;

use self::frames::*;
use crate::support::*;

const OK: &str = "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{}";
const CHUNKED_TEXT: &str = "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nTransfer-Encoding: chunked\r\n\r\n";
/// A `timeout` that a loaded machine does not reach by accident.
const NEVER: u64 = 60_000;

/// Routes with the backend `app` behind a public `/**`, to which `rule` adds its fields.
fn routes(backend: impl Into<Value>, rule: Value) -> Value {
    let mut backend = match backend.into() {
        Value::String(url) => json!({ "url": url }),
        settings => settings,
    };
    backend.as_object_mut().unwrap().entry("connect_timeout").or_insert(NEVER.into());
    let mut whole = json!({ "backend": "app", "public": true, "timeout": NEVER });
    whole.as_object_mut().unwrap().extend(rule.as_object().unwrap().clone());
    json!({ "backends": { "app": backend }, "/**": whole })
}

/// With one worker, so that every request meets the same pool of connections.
async fn start(routes: Value) -> Gateway {
    Gateway::with_routes(routes).env("WORKERS", 1).admin().start().await
}

async fn proxy(backend: impl Into<Value>, rule: Value) -> Gateway {
    start(routes(backend, rule)).await
}

/// What the admin API says of the backend `app`.
async fn app_state(gateway: &Gateway) -> Value {
    let backends = gateway.admin("GET", "/admin/backends").await.data();
    backends.as_array().unwrap().iter().find(|backend| backend["name"] == "app").unwrap().clone()
}

async fn wait_for_in_flight(gateway: &Gateway, requests: u64) {
    eventually("the count of requests in flight", async || app_state(gateway).await["in_flight"] == requests).await;
}

async fn app_metric(gateway: &Gateway, name: &str) -> f64 {
    gateway.metric(name, &[("backend_service", "app")]).await
}

/// Sends a GET and keeps its connection, which hangs up when dropped.
async fn begin_get(gateway: &Gateway, path: &str) -> Wire {
    let mut wire = Wire::connect(gateway.address).await;
    wire.send(format!("GET {path} HTTP/1.1\r\nHost: gateway.test\r\n\r\n")).await;
    wire
}

/// Installs `routes` with one more rule, and waits until that answers.
async fn reload(gateway: &Gateway, mut routes: Value) {
    let marker = format!("/{}", unique("reloaded"));
    routes[&marker] = json!({ "backend": "app", "public": true });
    gateway.write_routes(routes);
    eventually("the reload", async || gateway.admin("GET", "/admin/routes").await.text().contains(&marker)).await;
}

/// A backend whose connections the test itself accepts and drives, step by step.
struct Manual {
    listener: tokio::net::TcpListener,
}

impl Manual {
    async fn start() -> Self {
        Self { listener: tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap() }
    }

    fn url(&self) -> String {
        format!("http://{}", self.listener.local_addr().unwrap())
    }

    async fn accept(&self) -> Wire {
        let (stream, _) = in_time("a connection from the gateway", self.listener.accept()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Wire::new(stream)
    }

    /// The next connection, with one whole request read from it.
    async fn accept_request(&self) -> Wire {
        let mut wire = self.accept().await;
        wire.read_request().await.expect("a request");
        wire
    }

    /// Both ends of an event stream whose head has reached the client.
    async fn begin_events(&self, call: Call) -> (reqwest::Response, Wire) {
        tokio::join!(call.stream(), async {
            let mut serving = self.accept_request().await;
            serving.send(CHUNKED_TEXT.replace("text/plain", "text/event-stream; charset=utf-8")).await;
            serving
        })
    }
}
