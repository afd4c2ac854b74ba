//! Takes events in from every source and applies them to this instance.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{
    sync::{Notify, oneshot, watch},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

use super::{
    announce::{Announcement, ttl_from_now},
    channel,
    error::EventsError,
    event::{Event, Ignored, Message},
    outcome::{ApplyError, Outcome, Source},
    push::{self, PushGuard},
    refusal_answers::RefusalAnswers,
    refusal_look_up::{FindRefusals, RefusalLookUp},
    writer::{Hold, Writer},
    written_paths,
};
use crate::{
    auth::Auth,
    cache::Replies,
    config::settings::Settings,
    envelope::{ErrorKind, Refusal},
    limits::Limits,
    store::Store,
};

/// Applies events to this instance's caches and to Redis.
pub struct Events {
    pub(super) store: Store,
    pub(super) writer: Writer,
    /// Every message published on the channels before this has been applied.
    pub(super) heard_through: watch::Sender<Instant>,
    /// How long past `exp` a token is accepted.
    leeway: Duration,
    /// Cancelled once the instance drains.
    pub(super) draining: CancellationToken,
    auth: Arc<Auth>,
    limits: Arc<Limits>,
    replies: Arc<Replies>,
    reload_wanted: Arc<Notify>,
    pub(super) refusals: Arc<RefusalLookUp>,
    pub(super) push_guard: Option<PushGuard>,
    /// Ends once the pulled messages in hand are acknowledged.
    pulling: Mutex<Option<JoinHandle<()>>>,
}

impl Events {
    /// Starts the listeners, on the current runtime.
    pub fn start(
        settings: &Settings,
        store: Store,
        auth: Arc<Auth>,
        limits: Arc<Limits>,
        replies: Arc<Replies>,
        reload_wanted: Arc<Notify>,
        find_refusals: FindRefusals,
    ) -> Result<Arc<Self>, EventsError> {
        let (leeway, push_guard) = (settings.decision.jwt_leeway, PushGuard::start(settings)?);
        let events = Arc::new(Self {
            writer: Writer::start(store.clone(), auth.clone(), leeway),
            heard_through: watch::Sender::new(Instant::now()),
            draining: CancellationToken::new(),
            refusals: RefusalLookUp::new(store.clone(), find_refusals),
            store,
            leeway,
            auth,
            limits,
            replies,
            reload_wanted,
            push_guard,
            pulling: Mutex::default(),
        });
        if let Some(subscription) = &settings.pubsub_subscription {
            #[cfg(feature = "gcp")]
            events.pulling.lock().replace(super::pull::start(
                events.clone(),
                subscription,
                settings.pubsub_emulator_host.as_deref(),
            )?);
            #[cfg(not(feature = "gcp"))]
            return Err(EventsError::NotBuilt { subscription: subscription.clone() });
        }
        channel::start(events.clone());
        tokio::spawn(written_paths::announce(events.replies.clone(), events.store.clone()));
        Ok(events)
    }

    /// Leaves the messages that only one instance gets to the instances that stay.
    pub fn drain(&self) {
        self.draining.cancel();
    }

    /// After [`Self::drain`]: returns when the messages in hand are acknowledged, and Redis has every withdrawal.
    pub async fn until_finished(&self) {
        let pulling = self.pulling.lock().take();
        if let Some(pulling) = pulling {
            pulling.await.ok();
        }
        self.writer.until_written().await;
    }

    /// Returns when the messages published on the channels before `instant` have been applied, or cannot come.
    pub async fn until_heard_through(&self, instant: Instant) {
        if self.store.ping_channels() {
            self.heard_through.subscribe().wait_for(|heard| *heard >= instant).await.ok();
        }
    }

    /// An event from the admin API.
    pub async fn post(self: &Arc<Self>, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
        reply(self.deliver(Source::Admin, Message::parse(body)).await)
    }

    /// What every instance has kept under this trace id.
    pub async fn look_up_refusals(&self, trace_id: &str) -> RefusalAnswers {
        self.refusals.look_up(trace_id).await
    }

    #[cfg(feature = "gcp")]
    pub(super) fn is_pulling(&self) -> bool {
        self.pulling.lock().is_some() && !self.draining.is_cancelled()
    }

    pub fn accepts_push(&self) -> bool {
        self.push_guard.is_some()
    }

    pub async fn authorize_push(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        self.push_guard.as_ref().ok_or(ErrorKind::RouteNotFound)?.check(headers).await
    }

    /// The body of a push that `authorize_push` has passed. A success acknowledges it.
    pub async fn push(self: &Arc<Self>, headers: &HeaderMap, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
        reply(self.deliver(Source::Push, push::open(headers, body)).await)
    }

    /// Applies a message that only this instance received, and tells the others.
    pub(super) async fn deliver(self: &Arc<Self>, source: Source, message: Result<Message, Ignored>) -> Outcome {
        match message.and_then(|message| message.event()) {
            Ok(event) => self.take(source, event).await,
            Err(ignored) => Outcome::Ignored(ignored).reported(source),
        }
    }

    /// Has every instance hold to a key's revocation that Redis did not accept, until it does.
    pub async fn revoke_key_when_possible(self: &Arc<Self>, hash: String) {
        self.take(Source::Admin, Event::ApiKeyRevoked { hash }).await;
    }

    async fn take(self: &Arc<Self>, source: Source, event: Event) -> Outcome {
        // In a task of its own, so that a sender who hangs up leaves no event half applied.
        let (answer, answered) = oneshot::channel();
        tokio::spawn(self.clone().apply(source, event.clone(), answer));
        answered.await.unwrap_or_else(|_| Outcome::Failed(event, ApplyError::TaskEnded).reported(source))
    }

    /// Answers after the first attempt. A write that failed goes on, as its sender may never repeat it.
    async fn apply(self: Arc<Self>, source: Source, event: Event, answer: oneshot::Sender<Outcome>) {
        let answer = |outcome: Outcome| _ = answer.send(outcome.reported(source));
        let hold = match self.hold(&event) {
            Ok(hold) => hold,
            Err(error) => return answer(Outcome::Failed(event, error)),
        };
        let mut announcement = Announcement::new(&self.store, &event);
        match Box::pin(announcement.during(self.writer.write(&event))).await {
            Ok(()) => {
                drop(hold);
                answer(Outcome::of(event.clone(), Box::pin(announcement.finish()).await));
            }
            Err(error) => {
                answer(Outcome::Failed(event.clone(), error.into()));
                if Box::pin(self.writer.retry(&event, Some(&mut announcement))).await {
                    let announced = Box::pin(announcement.finish()).await;
                    drop(hold);
                    Outcome::of(event.clone(), announced).report(source);
                }
            }
        }
    }

    /// Applies the event locally, whether or not there is room to hold to it.
    pub(super) fn hold(&self, event: &Event) -> Result<Hold, ApplyError> {
        let hold = self.writer.hold(event);
        self.apply_locally(event);
        hold
    }

    pub(super) fn apply_locally(&self, event: &Event) {
        match event {
            Event::PermissionsChanged { user, tenant } => {
                self.auth.forget_permissions(user.as_deref(), tenant.as_deref());
            }
            Event::TokenRevoked { jti, exp } => self.auth.note_revoked(jti, ttl_from_now(*exp, self.leeway)),
            Event::ApiKeyRevoked { hash } => self.auth.forget_api_key(hash),
            Event::KeysRotated => self.auth.note_rotation(),
            Event::RoutesChanged => self.reload_wanted.notify_one(),
            Event::TenantChanged { tenant } => self.limits.forget_tenant(tenant.as_deref()),
            Event::CachePurged { path_prefix, tenant } => {
                self.replies.purges.purge(path_prefix.as_deref(), tenant.as_deref())
            }
            Event::PathsWritten { paths } => {
                paths.iter().for_each(|path| self.replies.purges.drop_path(*path, Instant::now()))
            }
        }
    }

    /// Does what any missed event could have asked for.
    pub(super) fn read_everything_again(&self) {
        self.auth.doubt_all();
        self.auth.note_rotation();
        self.limits.forget_tenant(None);
        self.replies.purges.doubt_all();
        self.reload_wanted.notify_one();
    }
}

fn reply(outcome: Outcome) -> Result<(StatusCode, Value), Refusal> {
    match outcome {
        Outcome::Applied(event) => Ok((StatusCode::OK, json!({"result": "applied", "event": event.name()}))),
        Outcome::Ignored(why) => Ok((StatusCode::OK, json!({"result": "ignored", "reason": why.to_string()}))),
        Outcome::Failed(..) => {
            Err(Refusal::new(ErrorKind::DependencyUnavailable, "The event could not be stored. Send it again."))
        }
    }
}
