//! Live requests, decided under a candidate route file too.

mod agreement;
mod bodies;
mod credentials;
mod decisions;
mod findings;
mod interruptions;
mod loading;

use crate::support::*;

const CHANGES: [&str; 5] = ["same", "would_admit", "would_refuse", "unknown", "dropped"];
const METRIC: &str = "gateway_shadow_decisions_total";

/// A gateway with a candidate in `shadow.json`, and all that it may call.
struct Scene {
    gateway: Gateway,
    backend: Backend,
    issuer: Issuer,
    user_sub: PermissionService,
    redis: Redis,
}

impl Scene {
    async fn start(live: Value, candidate: Value) -> Self {
        Self::with(live, candidate, |setup| setup).await
    }

    async fn with(live: Value, candidate: Value, more: impl FnOnce(Setup) -> Setup) -> Self {
        let (backend, issuer, user_sub) = (Backend::echo(), Issuer::start(), PermissionService::start());
        let redis = Redis::start().await;
        let setup = shadowing(routes(&backend, live), routes(&backend, candidate));
        let gateway = more(setup.issuer(&issuer).permissions(&user_sub).redis(&redis)).start().await;
        let shown = report_when(&gateway, |shown| !shown["hash"].is_null() || !shown["error"].is_null()).await;
        assert_eq!(shown["error"], Value::Null);
        Self { gateway, backend, issuer, user_sub, redis }
    }

    /// A token of `user` in the tenant `t1`, who has `permissions` there.
    fn token(&self, user: &str, permissions: &[&str]) -> String {
        self.user_sub.grant(user, "t1", permissions);
        self.issuer.token(json!({ "sub": user }))
    }

    /// Sends a request, and checks its live status and what the candidate would change.
    async fn expect(&self, call: Call, status: u16, change: &str) -> Reply {
        let before = counts(&self.gateway).await;
        let reply = call.await;
        reply.expect(status);
        assert_eq!(next_change(&self.gateway, before).await, change, "{}", report(&self.gateway).await);
        reply
    }

    /// What the admin API shows of the request that got `reply`.
    async fn example(&self, reply: &Reply) -> Value {
        let shown = report(&self.gateway).await;
        let groups = shown["examples"].as_array().unwrap().iter();
        let mut requests = groups.flat_map(|group| group["requests"].as_array().unwrap());
        requests.find(|request| request["trace_id"] == reply.trace_id()).expect("an example").clone()
    }

    async fn expect_unknown(&self, call: Call, status: u16, needs: &str) {
        let reply = self.expect(call, status, "unknown").await;
        assert_eq!(self.example(&reply).await["needs"], needs);
    }
}

fn routes(backend: &Backend, rules: Value) -> Value {
    merged(json!({ "backends": { "app": backend.url() }, "defaults": { "backend": "app" } }), rules)
}

fn shadowing(live: impl ToString, candidate: impl ToString) -> Setup {
    let setup = Gateway::with_routes(live).admin().file("shadow.json", candidate.to_string());
    setup.env("SHADOW_ROUTE_CONFIG_PATH", "shadow.json")
}

fn public() -> Value {
    json!({ "public": true })
}

fn needs(permission: &str) -> Value {
    json!({ "x-required-permission": permission })
}

async fn report(gateway: &Gateway) -> Value {
    gateway.admin("GET", "/admin/shadow").await.expect(200).data()
}

async fn report_when(gateway: &Gateway, holds: impl Fn(&Value) -> bool) -> Value {
    eventually_some("the shadow file's report", async || Some(report(gateway).await).filter(&holds)).await
}

/// The metric's, in the order of [`CHANGES`].
async fn counts(gateway: &Gateway) -> [usize; 5] {
    let metrics = gateway.metrics().await;
    CHANGES.map(|change| metrics.sum(METRIC, &[("change", change)]) as usize)
}

/// Waits for exactly `requests` more to be counted, and gives how many each change has gained.
async fn counted_since(gateway: &Gateway, before: [usize; 5], requests: usize) -> [usize; 5] {
    let gained = eventually_some("the requests to be counted", async || {
        let now = counts(gateway).await;
        Some(std::array::from_fn(|at| now[at] - before[at])).filter(|gained| gained.iter().sum::<usize>() >= requests)
    })
    .await;
    assert_eq!(gained.iter().sum::<usize>(), requests, "{gained:?}");
    gained
}

async fn next_change(gateway: &Gateway, before: [usize; 5]) -> &'static str {
    CHANGES[counted_since(gateway, before, 1).await.iter().position(|gained| *gained == 1).unwrap()]
}
