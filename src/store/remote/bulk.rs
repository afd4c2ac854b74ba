//! Work on many keys, which a cluster spreads over its masters.

use std::sync::Arc;

use futures_util::future::join_all;
use redis::{Cmd, Pipeline, Value, cmd};

use super::{Delivery, Remote, decode, node::Node, topology::Topology, unrouted};
use crate::store::StoreError;

/// Commands in one round of `for_each`, and keys visited by one `SCAN`: neither holds Redis up for long.
const PAGE: usize = 1000;

/// One pipeline for each master.
pub struct Batch<'a> {
    remote: &'a Remote,
    topology: Arc<Topology>,
    pipelines: Vec<Pipeline>,
}

impl Batch<'_> {
    /// Returns false if no master serves the key.
    pub fn add(&mut self, key: &str, commands: impl IntoIterator<Item = Cmd>) -> bool {
        let Some(pipeline) = self.topology.index_for(key).and_then(|index| self.pipelines.get_mut(index)) else {
            return false;
        };
        for command in commands {
            pipeline.add_command(command);
        }
        true
    }

    /// Returns how many commands are known to have succeeded.
    pub async fn send_once(self) -> usize {
        let replies = self.send(Delivery::AtMostOnce).await.into_iter().flatten().flatten();
        replies.filter(|reply| !matches!(reply, Value::ServerError(_))).count()
    }

    async fn send(&self, delivery: Delivery) -> Vec<Result<Vec<Value>, StoreError>> {
        let work = self.topology.masters.iter().zip(&self.pipelines).filter(|(_, pipeline)| !pipeline.is_empty());
        let calls: Vec<_> = work.map(|(node, pipeline)| self.remote.send(node, pipeline, delivery)).collect();
        join_all(calls).await
    }
}

pub struct Scan<'a> {
    remote: &'a Remote,
    pattern: &'a str,
    masters_left: Vec<Arc<Node>>,
    cursor: u64,
}

impl Scan<'_> {
    pub async fn next_page(&mut self) -> Result<Option<Vec<String>>, StoreError> {
        let Some(node) = self.masters_left.last() else { return Ok(None) };
        let scan = cmd("SCAN").arg(self.cursor).arg("MATCH").arg(self.pattern).arg("COUNT").arg(PAGE).take();
        let (cursor, keys): (u64, Vec<Vec<u8>>) = self.remote.command_on(node, self.pattern, scan).await?;
        self.cursor = cursor;
        if cursor == 0 {
            self.masters_left.pop();
        }
        Ok(Some(keys.into_iter().filter_map(|key| String::from_utf8(key).ok()).collect()))
    }
}

impl Remote {
    pub async fn batch(&self) -> Result<Batch<'_>, StoreError> {
        let topology = self.shared.discovered().await?;
        Ok(Batch { remote: self, pipelines: topology.masters.iter().map(|_| Pipeline::new()).collect(), topology })
    }

    pub async fn scan<'a>(&'a self, pattern: &'a str) -> Result<Scan<'a>, StoreError> {
        Ok(Scan { remote: self, pattern, masters_left: self.shared.discovered().await?.masters.clone(), cursor: 0 })
    }

    /// Runs a repeatable command for each item, and returns the sum of the replies that are numbers.
    pub async fn for_each<T>(
        &self,
        items: &[T],
        key: fn(&T) -> &str,
        command: impl Fn(&T) -> Cmd,
    ) -> Result<usize, StoreError> {
        let mut sum = 0_usize;
        for page in items.chunks(PAGE) {
            let mut batch = self.batch().await?;
            if !page.iter().all(|item| batch.add(key(item), [command(item)])) {
                return Err(unrouted());
            }
            for replies in batch.send(Delivery::Repeatable).await {
                for reply in replies? {
                    if let Value::Int(number) = decode("one of several keys", Some(reply))? {
                        sum = sum.saturating_add(number.try_into().unwrap_or(0));
                    }
                }
            }
        }
        Ok(sum)
    }
}
