//! Stays subscribed to the gateway's channels. A cluster passes every message to every node, so one will do.

use std::{sync::Arc, time::Duration};

use futures_util::StreamExt;
use redis::{ProtocolVersion, RedisResult, Value, aio::PubSub};
use tokio::time::sleep;

use super::{
    node::{Node, within},
    topology::Shared,
};
use crate::store::notify::{CONFIG_CHANNEL, EVENTS_CHANNEL, Listeners};

const HEARTBEAT: Duration = Duration::from_secs(1);
const GIVE_UP_AFTER: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(100);
const RETRY_WHEN_REFUSED: Duration = Duration::from_secs(2);

pub async fn run(shared: Arc<Shared>, listeners: Arc<Listeners>) {
    shared.first_attempt.cancelled().await;
    let mut has_warned = false;
    loop {
        let mut pause = RETRY;
        let node = shared.topology.load().healthiest().cloned();
        if let Some(node) = node {
            match within(GIVE_UP_AFTER, subscribe(&node)).await {
                Some(Ok(subscription)) => {
                    has_warned = false;
                    listeners.set_subscribed(true);
                    node.retired.run_until_cancelled(relay(subscription, &listeners)).await;
                    listeners.set_subscribed(false);
                }
                Some(Err(error)) if node.refuses(&error) => {
                    if !std::mem::replace(&mut has_warned, true) {
                        tracing::error!(node = %node.address, %error, "Redis refuses SUBSCRIBE; events will be missed");
                    }
                    pause = RETRY_WHEN_REFUSED;
                }
                _ => {}
            }
            listeners.note_subscription_tried();
        }
        sleep(pause).await;
    }
}

/// A server that is loading its data fails the ping. Reporting a gap then would empty caches that nothing can refill.
async fn subscribe(node: &Node) -> RedisResult<PubSub> {
    let mut subscription = node.client(ProtocolVersion::RESP2)?.get_async_pubsub().await?;
    subscription.subscribe(EVENTS_CHANNEL).await?;
    subscription.subscribe(CONFIG_CHANNEL).await?;
    match subscription.ping().await? {
        Value::ServerError(error) if error.code() == "LOADING" => Err(error.into()),
        _ => Ok(subscription),
    }
}

/// Returns when the connection is lost.
async fn relay(subscription: PubSub, listeners: &Listeners) {
    let (mut commands, mut messages) = subscription.split();
    let heartbeat = async {
        while let Some(Ok(_)) = within(GIVE_UP_AFTER, commands.ping::<Value>()).await {
            // Noted only after a round trip, so that listeners have had time to act on the gap.
            listeners.note_subscription_tried();
            sleep(HEARTBEAT).await;
        }
    };
    let delivery = async {
        while let Some(message) = messages.next().await {
            listeners.message(message.get_channel_name(), message.get_payload_bytes());
        }
    };
    tokio::select! {
        () = heartbeat => {}
        () = delivery => {}
    }
}
