//! The addresses behind a name's SRV records.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use hickory_resolver::proto::rr::Name;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use super::client::{Client, Search};
use super::records::{self, Records};
use super::{Absence, Answer, LookupError, MAX_ADDRESSES, MIN_TTL, Source, placement};

/// Once there is an address, slower targets are not waited for. Their look-ups go on, and count in the next answer.
const TARGET_PATIENCE: Duration = Duration::from_millis(400);
/// Targets of one name that are looked up at once.
const MAX_LOOKUPS: usize = 32;

pub struct Service {
    client: Arc<Client>,
    search: Search,
    /// Those of the latest records.
    targets: HashMap<Name, Target>,
    lookups: Arc<Semaphore>,
}

#[derive(Default)]
struct Target {
    addresses: Vec<IpAddr>,
    /// `None` while it has no current answer.
    valid_until: Option<Instant>,
    absence: Absence,
    lookup: Option<AbortOnDropHandle<Result<Records<IpAddr>, LookupError>>>,
}

impl Service {
    pub fn new(client: Arc<Client>, name: &str) -> Self {
        Self { client, search: Search::new(name), targets: HashMap::new(), lookups: Semaphore::new(MAX_LOOKUPS).into() }
    }

    async fn answer(&mut self) -> Result<Answer, LookupError> {
        let Self { client, search, .. } = self;
        let (Records { values, ttl }, additional) =
            search.run(client.full_names(&search.written)?, |name| client.services(name)).await?;
        let records = placement::usable(values);

        let mut earlier = std::mem::take(&mut self.targets);
        for name in records.iter().map(|record| &record.target) {
            if !self.targets.contains_key(name) {
                let mut target = earlier.remove(name).unwrap_or_default();
                match records::addresses_in(&additional, name).or_else(|| self.client.local_addresses(name)) {
                    Some(found) => target.accept(found),
                    None => self.look_up_if_due(name, &mut target),
                }
                self.targets.insert(name.clone(), target);
            }
        }
        let failed_targets = self.await_targets().await;

        let now = Instant::now();
        let remaining = self.targets.values().map(|target| target.valid_until.unwrap_or(now) - now);
        let valid_for = remaining.fold(ttl, Duration::min).max(MIN_TTL);
        let found = placement::place(&records, |name| self.targets.get(name).map_or(&[], |target| &target.addresses));
        Ok(Answer { found, valid_for, failed_targets })
    }

    fn look_up_if_due(&self, name: &Name, target: &mut Target) {
        target.valid_until.take_if(|until| *until <= Instant::now());
        if target.valid_until.is_none() && target.lookup.is_none() {
            let (client, lookups, name) = (self.client.clone(), self.lookups.clone(), name.clone());
            target.lookup = Some(AbortOnDropHandle::new(tokio::spawn(async move {
                let _turn = lookups.acquire().await;
                client.addresses(name).await
            })));
        }
    }

    /// Returns the failures.
    async fn await_targets(&mut self) -> Vec<(Arc<str>, LookupError)> {
        let (deadline, mut failures) = (Instant::now() + TARGET_PATIENCE, Vec::new());
        let mut has_address = self.targets.values().any(|target| !target.addresses.is_empty());
        let mut running = FuturesUnordered::new();
        for (name, target) in &mut self.targets {
            running.push(async move { (name, target.finish_lookup().await, !target.addresses.is_empty()) });
        }
        loop {
            let next = if has_address {
                timeout_at(deadline, running.next()).await.ok().flatten()
            } else {
                running.next().await
            };
            let Some((name, failure, is_resolved)) = next else { return failures };
            failures.extend(failure.map(|cause| (placement::shown(name), cause)));
            has_address |= is_resolved;
        }
    }
}

impl Source for Service {
    fn look_up(&mut self) -> BoxFuture<'_, Result<Answer, LookupError>> {
        Box::pin(self.answer())
    }

    fn forget(&mut self) {
        self.targets.clear();
    }
}

impl Target {
    fn accept(&mut self, Records { mut values, ttl }: Records<IpAddr>) {
        values.sort_unstable();
        values.truncate(MAX_ADDRESSES);
        *self = Self { addresses: values, valid_until: Some(Instant::now() + ttl), ..Self::default() };
    }

    /// Returns the failure, if any. Dropping the future leaves the look-up running.
    async fn finish_lookup(&mut self) -> Option<LookupError> {
        let result = self.lookup.as_mut()?.await.unwrap_or_else(|ended| Err(LookupError::System(ended.into())));
        self.lookup = None;
        let failure = result.map(|found| self.accept(found)).err()?;
        if self.absence.note(&failure) {
            self.addresses.clear();
        }
        Some(failure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_target_outlives_an_outage_but_not_thirty_seconds_of_absence() {
        let mut target = Target::default();
        target.accept(Records { values: vec![[127, 0, 0, 1].into()], ttl: MIN_TTL });
        for (after, failure, left) in [
            (1, LookupError::NoServers, 1),
            (600, LookupError::NoSuchName, 1),
            (29, LookupError::NoSuchName, 1),
            (1, LookupError::NoSuchName, 0),
        ] {
            tokio::time::sleep(Duration::from_secs(after)).await;
            target.lookup = Some(AbortOnDropHandle::new(tokio::spawn(async { Err(failure) })));
            assert!(target.finish_lookup().await.is_some());
            assert_eq!(target.addresses.len(), left, "after {after} s more");
        }
    }
}
