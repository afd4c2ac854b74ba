//! Redis itself: one multiplexed connection to each master, under a thin layer that knows which master holds what.
//!
//! The redis crate's cluster client and connection manager are not used: they cannot track keys on each master,
//! and they retry for far longer than a request can wait.

mod bulk;
mod calls;
mod connection;
mod deadline;
mod discovery;
mod eviction;
mod failure;
mod google_token;
mod health;
mod moves;
mod node;
mod probe;
mod refusals;
mod slots;
mod subscription;
mod supervisor;
mod tls;
mod topology;
mod tracking;
mod watches;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use redis::{Cmd, FromRedisValue, Pipeline, ServerError, ToRedisArgs, Value, cmd};

pub use self::{bulk::WriteOutcome, failure::Failure, health::show_metrics, node::Delivery};
use self::{discovery::Discovery, node::Node, topology::Shared};
use super::{RedisTarget, StoreError, StoreState, Watch, notify::Listeners};

/// What a frozen Redis costs the requests that meet it before its breaker opens.
const REQUEST_WAIT: Duration = Duration::from_millis(450);
const COMMAND_WAIT: Duration = Duration::from_secs(5);
/// Masters that one message is offered to.
const MAX_PUBLISH_ATTEMPTS: usize = 3;

pub struct Script {
    source: &'static str,
    hash: String,
}

impl Script {
    pub fn new(source: &'static str) -> Self {
        Self { source, hash: redis::Script::new(source).get_hash().to_owned() }
    }
}

pub struct Remote {
    shared: Arc<Shared>,
    /// Redis has refused keys of different slots: it is a cluster of one master, or shards behind one address.
    has_slots: AtomicBool,
}

impl Remote {
    pub fn serving(target: &RedisTarget, listeners: Arc<Listeners>) -> Self {
        let shared = Arc::new(Shared::new(target, REQUEST_WAIT));
        supervisor::start(&shared, listeners);
        Self { shared, has_slots: AtomicBool::new(false) }
    }

    pub async fn once(target: &RedisTarget) -> Result<Self, StoreError> {
        let shared = Arc::new(Shared::new(target, COMMAND_WAIT));
        shared.dialer.renewals(&target.login).await.map_err(StoreError::unavailable)?;
        let mut discovery = Discovery::new(shared.clone());
        discovery.refresh().await?;
        discovery.check_seeds_agree().await?;
        Ok(Self { shared, has_slots: AtomicBool::new(false) })
    }

    pub fn state(&self) -> StoreState {
        health::state(&self.shared)
    }

    pub fn database(&self) -> i64 {
        self.shared.target.login.database
    }

    pub fn can_reach_all(&self) -> bool {
        let topology = self.shared.topology.load();
        topology.is_whole() && topology.masters.iter().all(|node| node.is_reachable())
    }

    pub fn can_reach(&self, key: &str) -> bool {
        let topology = self.shared.topology.load();
        !topology.read_only && topology.master_for(key).is_some_and(|node| node.is_reachable())
    }

    /// Whether a probe has shown that the key's master refuses to write it.
    pub fn refuses(&self, key: &str) -> bool {
        self.shared.topology.load().master_for(key).is_some_and(|node| node.health.refusals.include(key))
    }

    /// The same for any master, of keys with this prefix.
    pub fn any_refuses(&self, prefix: &str) -> bool {
        self.shared.topology.load().masters.iter().any(|node| node.health.refusals.include(prefix))
    }

    pub fn watch_of(&self, key: &str) -> Option<Watch> {
        watches::of_key(&self.shared, key)
    }

    /// Runs one repeatable command.
    pub async fn command<T: FromRedisValue>(&self, key: &str, command: Cmd) -> Result<T, StoreError> {
        decode(key, self.pipeline(key, &alone(command), Delivery::Repeatable).await?.pop())
    }

    /// Whether one script call may name any keys together.
    pub fn mixes_keys(&self) -> bool {
        self.shared.topology.load().masters.len() == 1 && !self.has_slots.load(Relaxed)
    }

    /// Takes several keys only if `mixes_keys`. If that turns out wrong, nothing has run and it is false from then on.
    pub async fn eval<T: FromRedisValue>(
        &self,
        script: &Script,
        keys: &[&str],
        args: impl ToRedisArgs,
        delivery: Delivery,
    ) -> Result<T, StoreError> {
        Ok(self.try_eval(script, keys, args, delivery).await?)
    }

    /// Like `eval`, for a caller who must know whether the script may have run.
    pub async fn try_eval<T: FromRedisValue>(
        &self,
        script: &Script,
        keys: &[&str],
        args: impl ToRedisArgs,
        delivery: Delivery,
    ) -> Result<T, Failure> {
        let key = keys.first().copied().unwrap_or_default();
        let call = |verb, code| alone(cmd(verb).arg(code).arg(keys.len()).arg(keys).arg(&args).take());
        let mut reply = self.send_for(key, &call("EVALSHA", script.hash.as_str()), delivery).await?.pop();
        if matches!(&reply, Some(Value::ServerError(error)) if error.code() == "NOSCRIPT") {
            // EVAL also puts the script back in the cache of whichever node runs it.
            reply = self.send_for(key, &call("EVAL", script.source), delivery).await?.pop();
        }
        if matches!(&reply, Some(Value::ServerError(error)) if spans_slots(error)) {
            self.has_slots.store(true, Relaxed);
        }
        let is_deferred = reply.as_ref().is_some_and(failure::is_deferred);
        decode(key, reply).map_err(|error| Failure { error, is_deferred })
    }

    /// Any master will do, so one that has just stopped is passed over. Gives that master's count of subscribers.
    pub async fn publish(&self, channel: &str, payload: &[u8]) -> Result<usize, StoreError> {
        let mut outcome = Err(unrouted());
        for node in self.shared.discovered().await?.healthiest_first().iter().take(MAX_PUBLISH_ATTEMPTS) {
            outcome = self.command_on(node, channel, cmd("PUBLISH").arg(channel).arg(payload).take()).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Runs commands on one key. The server's errors are among the replies.
    pub async fn pipeline(&self, key: &str, pipeline: &Pipeline, delivery: Delivery) -> Result<Vec<Value>, StoreError> {
        Ok(self.send_for(key, pipeline, delivery).await?)
    }

    async fn send_for(&self, key: &str, pipeline: &Pipeline, delivery: Delivery) -> Result<Vec<Value>, Failure> {
        let topology = self.shared.discovered().await?;
        self.send(topology.master_for(key).ok_or_else(|| Failure::deferred(unrouted()))?, pipeline, delivery).await
    }

    async fn command_on<T: FromRedisValue>(&self, node: &Node, subject: &str, command: Cmd) -> Result<T, StoreError> {
        decode(subject, self.send(node, &alone(command), Delivery::Repeatable).await?.pop())
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.shared.closed.cancel();
    }
}

/// Tells a record that is wrong from a server that cannot answer.
pub fn decode<T: FromRedisValue>(key: &str, reply: Option<Value>) -> Result<T, StoreError> {
    match reply {
        None => Err(StoreError::unavailable("a reply is missing")),
        Some(Value::ServerError(error)) => {
            // Before Redis 7, an error inside a script comes wrapped in ERR.
            let is_wrong_type =
                error.code() == "WRONGTYPE" || error.details().is_some_and(|details| details.contains(": WRONGTYPE "));
            Err(match is_wrong_type {
                true => StoreError::malformed(key, "the key has the wrong type"),
                false => StoreError::unavailable(error),
            })
        }
        Some(value) => redis::from_redis_value(value).map_err(|_| StoreError::malformed(key, "it cannot be read")),
    }
}

fn spans_slots(error: &ServerError) -> bool {
    matches!(error.code(), "CROSSSLOT" | "TRYAGAIN") || error.details().is_some_and(|text| text.contains("CROSSSLOT"))
}

fn alone(command: Cmd) -> Pipeline {
    let mut pipeline = Pipeline::with_capacity(1);
    pipeline.add_command(command);
    pipeline
}

/// One value from the `name:value` lines of `INFO` or `CLUSTER INFO`.
fn info_field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

fn unrouted() -> StoreError {
    StoreError::unavailable("no master serves the key's slot")
}
