//! The background tasks that follow the topology and probe each master, so that no request has to.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{discovery::Discovery, node::Node, subscription, topology::Shared, tracking};
use crate::{
    store::{StoreState, notify::Listeners},
    telemetry::{ProblemThrottle, metrics::METRICS},
};

/// Cached records count as current only up to the latest discovery, so this is well under a second.
const DISCOVERY_INTERVAL: Duration = Duration::from_millis(200);
/// The least time between two discoveries, however many calls ask for one.
const DISCOVERY_PAUSE: Duration = Duration::from_millis(50);
const PROBE_INTERVAL: Duration = Duration::from_millis(500);
const FAILING_PROBE_INTERVAL: Duration = Duration::from_millis(50);
const DOWN_PROBE_INTERVAL: Duration = Duration::from_millis(200);
/// Leaves time to resolve a name and shake hands.
const DOWN_PROBE_WAIT: Duration = Duration::from_secs(2);

pub fn start(shared: &Arc<Shared>, listeners: Arc<Listeners>) {
    spawn_until(&shared.closed, subscription::run(shared.clone(), listeners.clone()));
    spawn_until(&shared.closed, follow_topology(shared.clone(), listeners));
}

fn spawn_until(end: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(end.clone().run_until_cancelled_owned(task));
}

async fn follow_topology(shared: Arc<Shared>, listeners: Arc<Listeners>) {
    let mut discovery = Discovery::new(shared.clone());
    let lines = ProblemThrottle::new();
    report_state(&shared);
    loop {
        let outcome = discovery.refresh().await;
        shared.first_attempt.cancel();
        match &outcome {
            Ok(new_masters) => {
                for node in new_masters {
                    if shared.topology.load().read_only {
                        tracing::error!(node = %node.address, "Redis is a replica; nothing can be written");
                    } else {
                        tracing::info!(node = %node.address, "using a Redis master");
                    }
                    spawn_until(&node.retired, probe(shared.clone(), node.clone()));
                    spawn_until(&node.retired, tracking::run(shared.clone(), node.clone(), listeners.clone()));
                }
                tracking::advance(&shared, &listeners);
            }
            Err(error) if lines.allows(&error.to_string()) => {
                tracing::warn!(%error, "cannot find the Redis masters; still trying")
            }
            Err(_) => {}
        }
        report_state(&shared);
        sleep(DISCOVERY_PAUSE).await;
        let _ = timeout(DISCOVERY_INTERVAL, shared.rediscover.notified()).await;
    }
}

async fn probe(shared: Arc<Shared>, node: Arc<Node>) {
    let mut ping = redis::pipe();
    ping.cmd("PING");
    loop {
        let wait = if node.is_usable() { shared.wait } else { DOWN_PROBE_WAIT };
        let pause = match node.probe(&ping, wait).await {
            Ok(_) => PROBE_INTERVAL,
            Err(_) if node.is_usable() => FAILING_PROBE_INTERVAL,
            Err(_) => DOWN_PROBE_INTERVAL,
        };
        report_state(&shared);
        sleep(pause).await;
    }
}

fn report_state(shared: &Shared) {
    let is_open = shared.first_attempt.is_cancelled() && shared.state() != StoreState::Connected;
    METRICS.circuit_breaker_open.with_label_values(&["redis"]).set(is_open.into());
}
