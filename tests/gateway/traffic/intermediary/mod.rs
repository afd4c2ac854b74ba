//! The same bytes through nginx and through the gateway. Each difference is in docs/http.md.

mod replies;
mod requests;

use std::net::SocketAddr;
use std::sync::Arc;

use http::HeaderMap;
use parking_lot::Mutex;

use super::*;

/// What is sent, the field to watch, what the gateway makes of it, and what nginx does if that differs.
struct Case {
    sent: &'static str,
    field: &'static str,
    ours: &'static str,
    nginx: Option<&'static str>,
}

const fn same(sent: &'static str, field: &'static str, ours: &'static str) -> Case {
    Case { sent, field, ours, nginx: None }
}

const fn differs(sent: &'static str, field: &'static str, ours: &'static str, nginx: &'static str) -> Case {
    Case { sent, field, ours, nginx: Some(nginx) }
}

/// Both proxies before one backend, which records whole requests and replies as it is told.
struct Bench {
    gateway: Gateway,
    nginx: Nginx,
    script: Arc<Mutex<Script>>,
    _backend: RawBackend,
}

#[derive(Default)]
struct Script {
    reply: &'static str,
    seen: Vec<Seen>,
}

impl Bench {
    async fn start() -> Self {
        let script = Arc::<Mutex<Script>>::default();
        let shared = script.clone();
        let backend = RawBackend::new(move |mut wire, _| {
            let script = shared.clone();
            async move {
                let Some(seen) = wire.read_request().await else { return };
                script.lock().seen.push(seen);
                let reply = script.lock().reply;
                wire.send(reply.replacen('\n', "\nConnection: close\n", 1).replace('\n', "\r\n")).await;
            }
        });
        let nginx =
            Nginx::start(&format!("location / {{ proxy_pass {}; proxy_http_version 1.1; }}", backend.url())).await;
        let settings = json!({ "url": backend.url(), "circuit_breaker": false });
        let gateway = proxy(settings, json!({ "envelope": false, "retry": 0 })).await;
        Self { gateway, nginx, script, _backend: backend }
    }

    /// The final reply, unless it was cut, and the requests that reached the backend.
    async fn pass(&self, proxy: SocketAddr, request: &str, reply: &'static str) -> (Option<Reply>, Vec<Seen>) {
        *self.script.lock() = Script { reply, seen: Vec::new() };
        let mut client = Wire::connect(proxy).await;
        client.send(request).await;
        let mut reply = client.read_reply().await;
        while reply.as_ref().is_some_and(|reply| reply.status < 200) {
            reply = client.read_reply().await;
        }
        (reply, std::mem::take(&mut self.script.lock().seen))
    }

    async fn compare(&self, cases: &[Case], observe: impl AsyncFn(SocketAddr, &Case) -> String) {
        let mut surprises = Vec::new();
        for case in cases {
            let found = (observe(self.gateway.address, case).await, observe(self.nginx.address, case).await);
            if (found.0.as_str(), found.1.as_str()) != (case.ours, case.nginx.unwrap_or(case.ours)) {
                surprises.push(format!("{:?}\n  ours: {:?}, nginx: {:?}", case.sent, found.0, found.1));
            }
        }
        assert!(surprises.is_empty(), "\n{}", surprises.join("\n"));
    }
}

/// `start`, then each line of `field` in brackets, then the body.
fn summary(start: String, headers: &HeaderMap, field: &str, body: &[u8]) -> String {
    let lines = headers.get_all(field).iter().map(|value| format!(" [{}]", String::from_utf8_lossy(value.as_bytes())));
    format!("{start}{} {}", lines.collect::<String>(), String::from_utf8_lossy(body)).trim_end().into()
}
