//! Each bad state, in Chromium. tests/node/console-states.mjs says what the page must show.

use super::*;

/// A signed-in console, which follows one scenario.
struct Console(Process);

impl Console {
    fn open(gateway: &Gateway, scenario: &str, trace_id: &str) -> Self {
        let arguments = [&gateway.url("/admin/console"), ADMIN_TOKEN, scenario, MARKUP, trace_id];
        Self(Process::spawn(node_with_browser("console-states.mjs").args(arguments)))
    }

    async fn shows(&self, state: &str) {
        self.0.wait_for_line(&format!("seen {state};")).await;
    }

    async fn ends_with(self, state: &str) {
        self.shows(state).await;
        assert_eq!(self.0.exited().await, Some(0), "{}", self.0.stderr());
    }
}

fn bad_routes(backend: &Backend) -> Value {
    merged(simple_routes(backend), json!({ "/a": { "backend": MARKUP }, "/b": { "x".repeat(300): true } }))
}

#[tokio::test]
async fn a_rejected_route_file() {
    let backend = Backend::echo();
    let gateway = Gateway::with_routes(simple_routes(&backend)).admin().start().await;
    let console = Console::open(&gateway, "routeFile", "");
    console.shows("healthy").await;
    gateway.write_routes(bad_routes(&backend));
    console.shows("rejected").await;
    std::fs::remove_file(gateway.path("routes.json")).unwrap();
    console.shows("unreadable").await;
    gateway.write_routes(merged(simple_routes(&backend), json!({ "/added": { "public": true } })));
    console.ends_with("mended").await;
}

#[tokio::test]
async fn a_route_file_in_force_that_fails_changed_invariants() {
    let backend = Backend::echo();
    let signed_in = |path: &str| json!([{ "name": MARKUP, "paths": path, "requires": {} }]).to_string();
    let setup = Gateway::with_routes(simple_routes(&backend)).file("invariants.json", signed_in("/guarded"));
    let gateway = setup.env("ROUTE_INVARIANTS_PATH", "invariants.json").admin().start().await;
    gateway.write_file("invariants.json", signed_in("/open"));
    Console::open(&gateway, "invariants", "").ends_with("invariants").await;
}

#[tokio::test]
async fn no_route_file_at_all() {
    let (backend, source) = (Backend::echo(), Backend::always(Answer::status(503)));
    let gateway = Gateway::with_routes("").env("ROUTE_CONFIG_PATH", source.url()).admin().start_unready().await;
    let console = Console::open(&gateway, "noRoutes", "");
    console.shows("no-routes").await;
    source.answer(Answer::json(200, simple_routes(&backend)));
    console.ends_with("first-routes").await;
}

#[tokio::test]
async fn redis_full_then_down_and_then_the_gateway_itself() {
    let (backend, mut redis) = (Backend::echo(), Redis::start().await);
    let gateway = Gateway::with_routes(simple_routes(&backend)).redis(&redis).admin().start().await;
    let console = Console::open(&gateway, "redis", "");
    console.shows("redis-up").await;
    redis.run(&["CONFIG", "SET", "maxmemory", "1"]).await;
    console.shows("redis-full").await;
    redis.stop();
    console.shows("redis-down").await;
    redis.restart().await;
    console.shows("redis-back").await;
    gateway.kill();
    console.ends_with("gateway-down").await;
}

#[tokio::test]
async fn issuers_backends_and_events_that_fail() {
    let (broken, lapsed) = (Backend::always(Answer::status(500)), Issuer::start());
    let impostor = Backend::always(Answer::json(200, json!({ "issuer": MARKUP, "jwks_uri": dead_url() })));
    let issuer = |name: &str, more| merged(json!({ "issuer": name, "audience": AUDIENCE, "tenant": name }), more);
    let hostile_name = MARKUP.replace(' ', "/");
    let breaker = json!({ "scope": "backend", "consecutive_failures": 1 });
    let routes = json!({
        "issuers": {
            "absent": issuer("absent", json!({ "jwks_url": dead_url() })),
            "impostor": issuer("impostor", json!({ "issuer": impostor.url() })),
            "lapsed": issuer("lapsed", json!({ "jwks_url": lapsed.jwks_url() })),
            "opaque": issuer("opaque", json!({ "introspection": { "url": dead_url(), "opaque": true } })),
        },
        "backends": {
            &hostile_name: dead_url(),
            "checked": { "url": dead_url(), "health_check": { "path": "/", "interval": 100 } },
            "broken": { "url": broken.url(), "circuit_breaker": breaker },
        },
        "authorizers": { "pdp": { "url": dead_url() } },
        "/asked": { "public": true, "authorize": "pdp", "backend": "checked" },
        "/dead": { "public": true, "backend": hostile_name, "retry": 0 },
        "/broken": { "public": true, "backend": "broken", "retry": 0 },
        "/opaque": { "issuers": "opaque", "backend": "checked" },
    });
    let setup = Gateway::with_routes(routes).admin().env("PUBSUB_PUSH_JWKS_URL", dead_url());
    let setup = setup.env("PUBSUB_PUSH_AUDIENCE", "gateway").env("PUBSUB_PUSH_SERVICE_ACCOUNT", "push@example.test");
    let gateway = setup.start().await;
    status_with(&gateway, "/issuers/2/state", "valid").await;
    lapsed.stop().await;
    gateway.admin("POST", "/admin/events").json(json!({ "event": "key.rotated" })).await.expect(200);
    for (path, status) in [("/dead", 502), ("/broken", 502), ("/opaque", 503), ("/asked", 503)] {
        gateway.get(path).bearer("any").await.expect(status);
    }
    Console::open(&gateway, "dependencies", "").ends_with("dependencies").await;
}

#[tokio::test]
async fn refusals_keys_and_usage() {
    let (backend, issuer, redis) = (Backend::echo(), Issuer::start(), Redis::start().await);
    let rules = json!({ "/users/**": { "x-condition": { "owner": "{{X-Tenant-ID}}" } }, "/**": { "public": true } });
    let setup = Gateway::with_routes(merged(simple_routes(&backend), rules));
    let gateway = setup.issuer(&issuer).redis(&redis).admin().start().await;
    let call = || gateway.post(&format!("/users/{}", "long".repeat(60))).header("x-trace-id", "twice");
    call().await.expect(401);
    call().bearer(&issuer.token(json!({ "sub": MARKUP }))).json(json!({ "owner": MARKUP })).await.expect(403);

    let key = json!({ "tenant_id": "acme", "tier": "free", "name": MARKUP });
    gateway.admin("POST", "/admin/keys").json(key).await.expect(201);
    let many = "for n = 1, 2500 do \
        redis.call('HSET', 'apikey:' .. string.format('%064x', n), 'tenant_id', 'bulk', 'tier', ARGV[1]) end";
    redis.run(&["EVAL", many, "0", MARKUP]).await;
    redis.run(&["MSET", "quota:month:acme:2020-01", "7", &format!("quota:month:{MARKUP}:2020-01"), "1200"]).await;
    Console::open(&gateway, "lookUps", "twice").ends_with("look-ups").await;
    assert_eq!(backend.count(), 0, "the page sent a backend something, and so its token");
}

#[tokio::test]
async fn the_shadows_findings_and_a_bad_shadow_file() {
    let backend = Backend::echo();
    let routes = |guarded: Value, open: Value| {
        merged(simple_routes(&backend), json!({ "/guarded/**": guarded, format!("/open/{MARKUP}"): open }))
    };
    let (public, keyed) = (json!({ "public": true }), json!({ "auth": "api_key" }));
    let setup = Gateway::with_routes(routes(keyed.clone(), public.clone())).admin();
    let setup = setup.file("next.json", routes(public, keyed).to_string());
    let gateway = setup.env("SHADOW_ROUTE_CONFIG_PATH", "next.json").start().await;
    eventually("the candidate", async || gateway.admin("GET", "/admin/shadow").await.data()["hash"].is_string()).await;
    for (path, status) in [("/open", 200), ("/guarded/1", 401), ("/guarded/2", 401), (&format!("/open/{MARKUP}"), 200)]
    {
        gateway.get(path).await.expect(status);
    }
    let console = Console::open(&gateway, "shadow", "");
    console.shows("shadow").await;
    gateway.write_file("next.json", bad_routes(&backend).to_string());
    console.ends_with("bad-shadow").await;
}
