//! Two gateways on one Redis, for seeing that an event reaches both.

use crate::support::*;

pub struct Fleet {
    pub first: Gateway,
    pub second: Gateway,
    pub redis: Redis,
    pub issuer: Issuer,
    pub permissions: PermissionService,
    /// For `u1` of `t1`, who starts with the permission that `/users` needs.
    pub token: String,
    _backend: Backend,
}

impl Fleet {
    pub async fn start() -> Self {
        Self::with_first(|setup| setup).await
    }

    /// Both instances have the user's permission cached when this returns.
    pub async fn with_first(customise: impl FnOnce(Setup) -> Setup) -> Self {
        let (redis, issuer, backend) = (Redis::start().await, Issuer::start(), Backend::echo());
        let permissions = PermissionService::start();
        permissions.grant("u1", "t1", &["user.read"]);
        let setup = || {
            Gateway::with_routes(json!({
                "backends": { "app": backend.url() },
                "/users": { "backend": "app", "x-required-permission": "user.read" },
                "/keyed": { "backend": "app", "auth": ["api_key"] },
            }))
            .redis(&redis)
            .issuer(&issuer)
            .permissions(&permissions)
            .admin()
        };
        let (first, second) = tokio::join!(customise(setup()).start(), setup().start());
        let token = issuer.token(json!({ "jti": "j1" }));
        let fleet = Self { first, second, redis, issuer, permissions, token, _backend: backend };
        for gateway in fleet.both() {
            listener_is(gateway, "redis", 1.0).await;
            gateway.get("/users").bearer(&fleet.token).await.expect(200);
        }
        fleet
    }

    pub fn both(&self) -> [&Gateway; 2] {
        [&self.first, &self.second]
    }

    /// Takes the permission away at its source, and returns the event that says so.
    pub fn withdraw_permission(&self) -> Value {
        self.permissions.grant("u1", "t1", &[]);
        json!({ "event": "rbac.updated", "user_id": "u1", "tenant_id": "t1" })
    }

    pub async fn both_answer(&self, status: u16) {
        for gateway in self.both() {
            let answers = async || gateway.get("/users").bearer(&self.token).await.status == status;
            eventually(&format!("a {status} from {}", gateway.address), answers).await;
        }
    }

    pub async fn post(&self, event: Value) -> Reply {
        self.first.admin("POST", "/admin/events").json(event).await
    }

    pub async fn publish(&self, channel: &str, message: impl ToString) {
        assert_eq!(self.redis.run(&["PUBLISH", channel, &message.to_string()]).await, 2, "both subscribe");
    }
}

pub async fn listener_is(gateway: &Gateway, source: &str, health: f64) {
    metric_becomes(gateway, "gateway_event_listener_up", &[("source", source)], health).await;
}

pub async fn events_become(gateway: &Gateway, source: &str, result: &str, count: f64) {
    metric_becomes(gateway, "gateway_events_total", &[("source", source), ("result", result)], count).await;
}

pub async fn metric_becomes(gateway: &Gateway, name: &str, labels: &[(&str, &str)], value: f64) {
    eventually(&format!("{name}{labels:?} to be {value}"), async || gateway.metric(name, labels).await == value).await;
}
