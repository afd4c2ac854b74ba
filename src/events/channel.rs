//! Events on Redis's channels: announcements by other instances, and other services' own messages.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{
        broadcast::{Receiver, error::RecvError},
        oneshot,
    },
    time::{sleep, timeout},
};

use super::{
    Events,
    announce::PROCESS_ID,
    event::{Event, Message, Progress},
    outcome::{Outcome, Source},
    writer::Hold,
};
use crate::{
    store::{CONFIG_CHANNEL, Notice, Store},
    telemetry::metrics::METRICS,
};

/// How long another process may leave its write pending before this one does it too, in case that one has gone.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(30);
const HEALTH_INTERVAL: Duration = Duration::from_millis(100);

pub fn start(events: Arc<Events>) {
    let notices = events.store.subscribe();
    tokio::spawn(show_health(events.store.clone()));
    tokio::spawn(Arc::new(Listener { events, pending: Mutex::default() }).run(notices));
}

async fn show_health(store: Store) {
    let is_up = METRICS.event_listener_up.with_label_values(&[Source::Redis.label()]);
    loop {
        is_up.set(store.is_subscribed().into());
        sleep(HEALTH_INTERVAL).await;
    }
}

struct Listener {
    events: Arc<Events>,
    /// By the process that is writing and its event. Each has a [`Hold`], which bounds them.
    pending: Mutex<HashMap<(String, Event), PendingWrite>>,
}

struct PendingWrite {
    number: u64,
    /// Dropping it ends the hold.
    _waiting: oneshot::Sender<()>,
}

impl Listener {
    /// It waits for nothing but the next notice, so no event is held up by another.
    async fn run(self: Arc<Self>, mut notices: Receiver<Notice>) {
        loop {
            match notices.recv().await {
                Ok(Notice::Message { channel, payload }) => self.receive(&channel, &payload),
                Ok(Notice::Gap) => self.events.read_everything_again(),
                Ok(Notice::HeardThrough(instant)) => _ = self.events.heard_through.send_replace(instant),
                Err(RecvError::Lagged(missed)) => {
                    tracing::error!(missed, "events came faster than they could be applied; reading all records again");
                    METRICS.dropped.with_label_values(&["events"]).inc_by(missed);
                    self.events.read_everything_again();
                }
                Err(RecvError::Closed) => return,
            }
        }
    }

    fn receive(self: &Arc<Self>, channel: &str, payload: &[u8]) {
        let message = match Message::parse(payload) {
            Ok(message) if message.applied_by() == Some(PROCESS_ID.as_str()) => return,
            Ok(message) if channel != CONFIG_CHANNEL && self.events.refusals.receive(&message) => return,
            Ok(message) => message,
            Err(ignored) => return Outcome::Ignored(ignored).report(Source::Redis),
        };
        let event = match if channel == CONFIG_CHANNEL { message.tenant_change() } else { message.event() } {
            Ok(event) => event,
            Err(ignored) => return Outcome::Ignored(ignored).report(Source::Redis),
        };
        match (message.applied_by(), message.progress()) {
            (None, _) if event.changes_store() => {
                if let Some(hold) = self.hold(&event) {
                    tokio::spawn(self.clone().write(event, hold));
                }
            }
            (Some(process), Some(Progress::Pending(number))) => self.hold_for(process, event, number),
            (process, progress) => {
                self.events.apply_locally(&event);
                if let (Some(process), Some(Progress::Completes(number))) = (process, progress) {
                    let (key, mut pending) = ((process.into(), event.clone()), self.pending.lock());
                    if pending.get(&key).is_some_and(|write| write.number <= number) {
                        pending.remove(&key);
                    }
                }
                Outcome::Applied(event).report(Source::Redis);
            }
        }
    }

    fn hold(&self, event: &Event) -> Option<Hold> {
        let report = |error| {
            METRICS.dropped.with_label_values(&["events"]).inc();
            Outcome::Failed(event.clone(), error).report(Source::Redis);
        };
        self.events.hold(event).map_err(report).ok()
    }

    /// Holds to an event until `process` has written it.
    fn hold_for(self: &Arc<Self>, process: &str, event: Event, number: u64) {
        let Some(hold) = self.hold(&event) else { return };
        let ((waiting, ended), key) = (oneshot::channel(), (process.to_owned(), event));
        let mut pending = self.pending.lock();
        let number = pending.get(&key).map_or(number, |earlier| earlier.number.max(number));
        pending.insert(key.clone(), PendingWrite { number, _waiting: waiting });
        let this = self.clone();
        tokio::spawn(async move {
            if timeout(TAKE_OVER_AFTER, ended).await.is_err() {
                this.pending.lock().remove(&key);
                Box::pin(this.write(key.1, hold)).await;
            }
        });
    }

    /// Nobody sends a channel's message again, so it is retried here.
    async fn write(self: Arc<Self>, event: Event, hold: Hold) {
        if let Err(error) = self.events.writer.write(&event).await {
            Outcome::Failed(event.clone(), error.into()).report(Source::Redis);
            if !Box::pin(self.events.writer.retry(&event, None)).await {
                return;
            }
        }
        drop(hold);
        Outcome::Applied(event).report(Source::Redis);
    }
}
