//! What became of a message, as the log and the metrics tell it.

use super::{
    activity,
    event::{Event, Ignored, Message},
};
use crate::{
    store::StoreError,
    telemetry::{ProblemThrottle, metrics::METRICS},
};

#[derive(Clone, Copy)]
pub enum Source {
    Admin,
    #[cfg(feature = "gcp")]
    Pull,
    Push,
    Redis,
}

impl Source {
    pub fn label(self) -> &'static str {
        match self {
            Source::Admin => "admin",
            #[cfg(feature = "gcp")]
            Source::Pull => "pubsub",
            Source::Push => "push",
            Source::Redis => "redis",
        }
    }

    /// `event` is `None` unless it is one that the gateway knows, which bounds the label.
    pub fn count(self, event: Option<&Event>, result: &'static str) {
        activity::note(self, event, result);
        METRICS.events.with_label_values(&[self.label(), event.map_or("other", Event::name), result]).inc();
    }
}

pub enum Outcome {
    Applied(Event),
    Ignored(Ignored),
    /// Redis may lack the event, so its sender should repeat it.
    Failed(Event, ApplyError),
}

#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("too many events are waiting for Redis")]
    TooManyWaiting,
    #[error("the task that applied it has ended")]
    TaskEnded,
}

impl Outcome {
    pub fn of(event: Event, stored: Result<(), StoreError>) -> Self {
        match stored {
            Ok(()) => Outcome::Applied(event),
            Err(error) => Outcome::Failed(event, error.into()),
        }
    }

    pub fn reported(self, source: Source) -> Self {
        self.report(source);
        self
    }

    pub fn report(&self, from: Source) {
        let source = from.label();
        match self {
            // It comes as often as clients write.
            Outcome::Applied(event @ Event::PathsWritten { .. }) => from.count(Some(event), "applied"),
            Outcome::Applied(event) => {
                let (user_id, tenant_id) = scope(event);
                tracing::info!(source, event = event.name(), user_id, tenant_id, "event_applied");
                from.count(Some(event), "applied");
            }
            Outcome::Ignored(why) => {
                tracing::warn!(source, reason = %why, "event_ignored");
                from.count(None, if matches!(why, Ignored::Unknown(_)) { "unknown" } else { "malformed" });
            }
            Outcome::Failed(event, error) => {
                // A backlog fails as a whole, and again each second.
                static LINES: ProblemThrottle = ProblemThrottle::new();
                if LINES.allows(&format!("{source} {} {error}", event.name())) {
                    tracing::error!(source, event = event.name(), %error, "event_failed");
                }
                from.count(Some(event), "failed");
            }
        }
    }
}

/// The name of the event in `body`, and what it is about; `None` if it holds none.
pub fn describe(body: &[u8]) -> Option<String> {
    let event = Message::parse(body).and_then(|message| message.event()).ok()?;
    let (user, tenant) = scope(&event);
    let (jti, key_hash) = match &event {
        // It has dots if someone has sent the token itself.
        Event::TokenRevoked { jti, .. } => (Some(if jti.matches('.').count() < 2 { &**jti } else { "(hidden)" }), None),
        Event::ApiKeyRevoked { hash } => (None, Some(&**hash)),
        _ => (None, None),
    };
    let path_prefix = if let Event::CachePurged { path_prefix, .. } = &event { path_prefix.as_deref() } else { None };
    let fields =
        [("user_id", user), ("tenant_id", tenant), ("jti", jti), ("key_hash", key_hash), ("path_prefix", path_prefix)];
    let fields: String = fields.iter().filter_map(|(name, value)| Some(format!(" {name}={}", (*value)?))).collect();
    Some(format!("{}{fields}", event.name()))
}

/// The user and the tenant that an event is about.
fn scope(event: &Event) -> (Option<&str>, Option<&str>) {
    fn or_all(id: &Option<String>) -> Option<&str> {
        id.as_deref().or(Some("*"))
    }
    match event {
        Event::PermissionsChanged { user, tenant } => (or_all(user), or_all(tenant)),
        Event::TenantChanged { tenant } | Event::CachePurged { tenant, .. } => (None, or_all(tenant)),
        Event::TokenRevoked { .. }
        | Event::ApiKeyRevoked { .. }
        | Event::KeysRotated
        | Event::RoutesChanged
        | Event::PathsWritten { .. } => (None, None),
    }
}
