//! Pub/Sub streaming pull through Google's client, against a fake.

use super::fake_pubsub::*;
use super::fleet::*;
use crate::support::*;

async fn fleet_pulling(pubsub: &FakePubSub) -> Fleet {
    Fleet::with_first(|setup| {
        setup.env("PUBSUB_SUBSCRIPTION", SUBSCRIPTION).env("PUBSUB_EMULATOR_HOST", pubsub.listener.address)
    })
    .await
}

#[tokio::test]
async fn a_pulled_event_reaches_both_instances_and_bad_ones_are_acknowledged() {
    let pubsub = FakePubSub::start();
    let fleet = fleet_pulling(&pubsub).await;
    pubsub.publish("not json");
    pubsub.publish(json!({ "event": "user.created" }));
    pubsub.publish(fleet.withdraw_permission());
    pubsub.acknowledged(3).await;
    fleet.both_answer(403).await;
    for result in ["malformed", "unknown", "applied"] {
        events_become(&fleet.first, "pubsub", result, 1.0).await;
    }
}

#[tokio::test]
async fn a_message_is_acknowledged_only_once_redis_has_it() {
    let pubsub = FakePubSub::start();
    let mut fleet = fleet_pulling(&pubsub).await;
    fleet.redis.stop();
    pubsub.publish(json!({ "event": "token.revoked", "jti": "j1" }));
    eventually("the message to be handed back", async || pubsub.subscription.lock().handed_back > 0).await;
    assert_eq!(pubsub.subscription.lock().acknowledged, 0);

    fleet.redis.restart().await;
    pubsub.acknowledged(1).await;
    assert_eq!(fleet.redis.run(&["GET", "revoked:j1"]).await, "true");
    fleet.both_answer(401).await;
}

#[tokio::test]
async fn the_listener_shows_an_outage_and_recovers() {
    let pubsub = FakePubSub::start();
    let fleet = fleet_pulling(&pubsub).await;
    listener_is(&fleet.first, "pubsub", 1.0).await;
    pubsub.listener.stop().await;
    listener_is(&fleet.first, "pubsub", 0.0).await;
    fleet.both_answer(200).await;

    pubsub.listener.resume();
    listener_is(&fleet.first, "pubsub", 1.0).await;
    pubsub.publish(fleet.withdraw_permission());
    fleet.both_answer(403).await;
}

#[tokio::test]
async fn the_listener_outlives_an_error_that_the_library_gives_up_on() {
    let pubsub = FakePubSub::start();
    let fleet = fleet_pulling(&pubsub).await;
    listener_is(&fleet.first, "pubsub", 1.0).await;
    pubsub.subscription.lock().deleted = true;
    fleet.first.wait_for_line("no such subscription").await;
    listener_is(&fleet.first, "pubsub", 0.0).await;

    pubsub.subscription.lock().deleted = false;
    pubsub.publish(fleet.withdraw_permission());
    fleet.both_answer(403).await;
    listener_is(&fleet.first, "pubsub", 1.0).await;
}
