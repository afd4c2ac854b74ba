//! Work on many keys, which a cluster spreads over its masters.

use std::sync::Arc;

use futures_util::future::join_all;
use redis::{Cmd, Pipeline, Value, cmd};

use super::{Delivery, Failure, Remote, decode, failure::is_deferred, node::Node, topology::Topology, unrouted};
use crate::{
    stable_hash::stable_hash,
    store::{Cursor, ListError, StoreError},
};

/// Commands in one round of `for_each`, and keys visited by one `SCAN`: neither holds Redis up for long.
const PAGE: usize = 1000;

/// What became of a command that must not run twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteOutcome {
    Done,
    /// It has certainly not run, and can succeed once Redis is back or takes writes again.
    Deferred,
    /// It failed for good, or may have run.
    Lost,
}

/// One pipeline for each master.
pub struct Batch<'a> {
    remote: &'a Remote,
    topology: Arc<Topology>,
    pipelines: Vec<Pipeline>,
    /// The index of each command's pipeline, in the order added.
    places: Vec<Option<usize>>,
}

impl Batch<'_> {
    /// Returns false if no master serves the key.
    pub fn add(&mut self, key: &str, commands: impl IntoIterator<Item = Cmd>) -> bool {
        let place = self.topology.index_for(key);
        for command in commands {
            self.places.push(place);
            if let Some(pipeline) = place.and_then(|index| self.pipelines.get_mut(index)) {
                pipeline.add_command(command);
            }
        }
        place.is_some()
    }

    /// Adds commands that are not to be sent, and count as deferred.
    pub fn defer(&mut self, commands: usize) {
        self.places.extend(std::iter::repeat_n(None, commands));
    }

    /// The outcome of each command, in the order added.
    pub async fn send_once(self) -> Vec<WriteOutcome> {
        let sent = self.send(Delivery::AtMostOnce).await;
        let mut replies: Vec<_> = sent.iter().map(|replies| replies.as_deref().unwrap_or_default().iter()).collect();
        let outcome = |place: &Option<usize>| match place.map(|index| (&sent[index], replies[index].next())) {
            None | Some((Err(Failure { is_deferred: true, .. }), _)) => WriteOutcome::Deferred,
            Some((_, Some(reply))) if is_deferred(reply) => WriteOutcome::Deferred,
            Some((_, Some(Value::ServerError(_)) | None)) => WriteOutcome::Lost,
            Some((_, Some(_))) => WriteOutcome::Done,
        };
        self.places.iter().map(outcome).collect()
    }

    /// The replies of each master.
    async fn send(&self, delivery: Delivery) -> Vec<Result<Vec<Value>, Failure>> {
        let mut calls = Vec::new();
        for (node, pipeline) in self.topology.masters.iter().zip(&self.pipelines) {
            calls.push(async move {
                if pipeline.is_empty() { Ok(Vec::new()) } else { self.remote.send(node, pipeline, delivery).await }
            });
        }
        join_all(calls).await
    }
}

pub struct Scan<'a> {
    remote: &'a Remote,
    pattern: &'a str,
    masters_left: Vec<Arc<Node>>,
    cursor: u64,
    /// Why a master was left before its last page.
    error: Option<StoreError>,
}

impl Scan<'_> {
    /// A master that fails is passed over, and its error takes the place of the end.
    pub async fn next_page(&mut self) -> Result<Option<Vec<String>>, StoreError> {
        let Some(node) = self.masters_left.last() else { return self.error.take().map_or(Ok(None), Err) };
        let (cursor, keys) = self.remote.scan_on(node, self.pattern, self.cursor).await.unwrap_or_else(|error| {
            self.error.get_or_insert(error);
            (0, Vec::new())
        });
        self.cursor = cursor;
        if cursor == 0 {
            self.masters_left.pop();
        }
        Ok(Some(keys))
    }
}

impl Remote {
    pub async fn batch(&self) -> Result<Batch<'_>, StoreError> {
        let topology = self.shared.discovered().await?;
        let pipelines = topology.masters.iter().map(|_| Pipeline::new()).collect();
        Ok(Batch { remote: self, topology, pipelines, places: Vec::new() })
    }

    pub async fn scan<'a>(&'a self, pattern: &'a str) -> Result<Scan<'a>, StoreError> {
        let topology = self.shared.discovered().await?;
        // A new shard holds keys before it has a slot.
        let new_shards = topology.empty_masters.iter().filter(|node| node.failures() == 0);
        // Taken from the end, so the keys that move to a new shard meanwhile are met there.
        let masters_left = new_shards.cloned().chain(topology.healthiest_first().into_iter().rev()).collect();
        Ok(Scan { remote: self, pattern, masters_left, cursor: 0, error: None })
    }

    /// One page of a scan that may go on in another process. Unlike [`Scan`], it passes no master over.
    pub async fn scan_step(
        &self,
        pattern: &str,
        from: Option<Cursor>,
    ) -> Result<(Vec<String>, Option<Cursor>), ListError> {
        let topology = self.shared.discovered().await.map_err(StoreError::from)?;
        let owners = topology.ranges.iter().filter_map(|(slots, index)| Some((slots, topology.masters.get(*index)?)));
        let layout =
            stable_hash(owners.map(|(slots, node)| format!("{slots:?} {},", node.address)).collect::<String>());
        let mut masters: Vec<_> = topology.masters.iter().collect();
        masters.sort_by_cached_key(|node| node.address.to_string());

        let from = from.unwrap_or(Cursor { layout, master: 0, position: 0 });
        if from.layout != layout {
            return Err(ListError::LayoutChanged);
        }
        let (position, keys) =
            self.scan_on(masters.get(from.master).ok_or(ListError::NotACursor)?, pattern, from.position).await?;
        let master = from.master + usize::from(position == 0);
        Ok((keys, (master < masters.len()).then_some(Cursor { layout, master, position })))
    }

    async fn scan_on(&self, node: &Node, pattern: &str, cursor: u64) -> Result<(u64, Vec<String>), StoreError> {
        let scan = cmd("SCAN").arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(PAGE).take();
        let (cursor, keys): (u64, Vec<Vec<u8>>) = self.command_on(node, pattern, scan).await?;
        Ok((cursor, keys.into_iter().filter_map(|key| String::from_utf8(key).ok()).collect()))
    }

    /// The reply to `verb` for each of about a page of keys, in their order. The server's errors are among them.
    pub async fn read_each(&self, verb: &str, keys: &[String]) -> Result<Vec<Value>, StoreError> {
        let mut batch = self.batch().await?;
        for key in keys {
            batch.add(key, [cmd(verb).arg(key).take()]);
        }
        let sent: Result<Vec<_>, _> = batch.send(Delivery::Repeatable).await.into_iter().collect();
        let mut replies: Vec<_> = sent?.into_iter().map(Vec::into_iter).collect();
        batch.places.iter().map(|place| place.and_then(|index| replies[index].next()).ok_or_else(unrouted)).collect()
    }

    /// Runs a repeatable command for each item, and returns the sum of the replies that are numbers. A master that
    /// fails does not keep the others from their items.
    pub async fn for_each<T>(
        &self,
        items: &[T],
        key: fn(&T) -> &str,
        command: impl Fn(&T) -> Cmd,
    ) -> Result<usize, StoreError> {
        let (mut sum, mut outcome) = (0_usize, Ok(()));
        for page in items.chunks(PAGE) {
            let mut batch = self.batch().await?;
            for item in page {
                if !batch.add(key(item), [command(item)]) {
                    outcome = outcome.and(Err(unrouted()));
                }
            }
            for replies in batch.send(Delivery::Repeatable).await {
                let added = replies.map_err(StoreError::from).and_then(sum_of);
                outcome = outcome.and(added.map(|added| sum = sum.saturating_add(added)));
            }
        }
        outcome.map(|()| sum)
    }
}

fn sum_of(replies: Vec<Value>) -> Result<usize, StoreError> {
    replies.into_iter().try_fold(0_usize, |sum, reply| match decode("one of several keys", Some(reply))? {
        Value::Int(number) => Ok(sum.saturating_add(number.try_into().unwrap_or(0))),
        _ => Ok(sum),
    })
}
