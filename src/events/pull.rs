//! Pub/Sub streaming pull, through Google's client.

mod endpoint;
mod error;
mod receive;
mod turns;

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures_util::stream::unfold;
use google_cloud_pubsub::{client::Subscriber, model, subscriber::handler::Handler};
use prometheus::IntGauge;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinHandle,
    time::{sleep, timeout},
};
use tokio_util::task::TaskTracker;

use self::{
    endpoint::Endpoint,
    error::PullError,
    receive::{End, receive},
    turns::Turns,
};
use super::{
    Events, EventsError,
    event::Message,
    outcome::{Outcome, Source},
};
use crate::telemetry::metrics::METRICS;

/// An event for all users waits seconds for its scan. There is room for many, so that a revocation passes them.
const MAX_MESSAGES: u16 = 4096;
const MAX_BYTES: i64 = 16 << 20;
/// A message sent into a dead stream comes again after this, the least that Pub/Sub allows.
/// The client renews it for the messages in hand.
const LEASE: Duration = Duration::from_secs(10);
/// Pub/Sub sends a message again at once, which would spin while Redis is down.
const HAND_BACK_AFTER: Duration = Duration::from_secs(1);
/// The client does not say when a stream opens; one not refused in this time counts as open.
const SETTLE_TIME: Duration = Duration::from_secs(1);
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a drain waits for the last acknowledgements, which a dead connection never delivers.
const LAST_ACKS_TIMEOUT: Duration = Duration::from_secs(1);

/// The task ends once the instance drains and the messages in hand are acknowledged.
pub fn start(events: Arc<Events>, subscription: &str, emulator: Option<&str>) -> Result<JoinHandle<()>, EventsError> {
    let puller = Puller {
        events,
        subscription: subscription.into(),
        endpoint: Endpoint::new(emulator)?,
        room: Arc::new(Semaphore::new(MAX_MESSAGES.into())),
        turns: Arc::new(Turns::new()),
        closing: TaskTracker::new(),
        is_up: METRICS.event_listener_up.with_label_values(&[Source::Pull.label()]),
    };
    Ok(tokio::spawn(puller.run()))
}

struct Puller {
    events: Arc<Events>,
    subscription: String,
    endpoint: Endpoint,
    /// Shared by all streams, since messages in hand outlive theirs.
    room: Arc<Semaphore>,
    turns: Arc<Turns>,
    /// Closed streams whose clients have acknowledgements still to send.
    closing: TaskTracker,
    is_up: IntGauge,
}

impl Puller {
    async fn run(self) {
        self.pull_until_draining().await;
        self.is_up.set(0);
        drop(self.room.acquire_many(MAX_MESSAGES.into()).await);
        self.closing.close();
        timeout(LAST_ACKS_TIMEOUT, self.closing.wait()).await.ok();
        tracing::info!(subscription = self.subscription, "no longer pulling events from Pub/Sub");
    }

    async fn pull_until_draining(&self) {
        let (draining, mut pause, mut reported) = (&self.events.draining, SHORTEST_PAUSE, None);
        while let Some(client) = draining.run_until_cancelled(self.endpoint.new_client()).await {
            let end = match client {
                Ok(client) => self.listen(client).await,
                Err(error) => End::Failed(error),
            };
            let error = match end {
                End::Stopped => return,
                End::Silent => {
                    tracing::debug!(subscription = self.subscription, "reopening a silent Pub/Sub stream");
                    continue;
                }
                End::Closed => PullError::Ended.to_string(),
                End::Failed(error) => error.to_string(),
            };
            if self.is_up.get() == 1 {
                (pause, reported) = (SHORTEST_PAUSE, None);
            }
            super::activity::note_pull_error(&error);
            self.is_up.set(0);
            if reported.as_ref() != Some(&error) {
                tracing::error!(subscription = self.subscription, error, "cannot pull events from Pub/Sub");
                reported = Some(error);
            }
            draining.run_until_cancelled(sleep(pause)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Reads one stream and closes it. Its client goes on until the messages in hand are acknowledged.
    async fn listen(&self, client: Subscriber) -> End<PullError> {
        let stream = client
            .subscribe(&self.subscription)
            .set_max_outstanding_messages(MAX_MESSAGES)
            .set_max_outstanding_bytes(MAX_BYTES)
            .set_max_lease_extension(LEASE)
            .build();
        let closer = stream.shutdown_token();
        let messages = unfold(stream, async |mut stream| Some((stream.next().await?.map_err(Into::into), stream)));
        let stop = async {
            match self.events.draining.run_until_cancelled(self.watch_health()).await {
                Some(Err(error)) => End::Failed(error),
                None => End::Stopped,
            }
        };
        let end = receive(messages, &self.room, stop, |pulled, place| self.begin(pulled, place)).await;
        self.closing.spawn(async move { closer.shutdown().await });
        end
    }

    fn begin(&self, (message, handler): (model::Message, Handler), place: OwnedSemaphorePermit) {
        self.mark_up();
        let read = Message::of_pubsub(&message.data, |name| message.attributes.get(name).map(String::as_str));
        let event = read.as_ref().ok().and_then(|message| message.event().ok());
        let (events, turns) = (self.events.clone(), self.turns.clone());
        tokio::spawn(async move {
            match turns.run(event, &events.draining, events.deliver(Source::Pull, read)).await {
                Some(Outcome::Failed(..)) | None => {
                    events.draining.run_until_cancelled(sleep(HAND_BACK_AFTER)).await;
                    handler.nack();
                }
                Some(_) => handler.ack(),
            }
            drop(place);
        });
    }

    async fn watch_health(&self) -> Result<Infallible, PullError> {
        sleep(SETTLE_TIME).await;
        loop {
            self.endpoint.probe().await?;
            self.mark_up();
            sleep(PROBE_INTERVAL).await;
        }
    }

    fn mark_up(&self) {
        if self.is_up.get() == 0 {
            self.is_up.set(1);
            tracing::info!(subscription = self.subscription, "pulling events from Pub/Sub");
        }
    }
}
