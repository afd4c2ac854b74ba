//! The fetches under way that other requests may wait for. Each belongs to a request, which bounds them.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::key::Digest;
use super::purges::Origin;

/// By the slot that each is expected to fill.
#[derive(Default)]
pub struct Flights(Mutex<HashMap<Digest, Flight>>);

struct Flight {
    origin: Arc<Origin>,
    /// Its channel closes when the fetch ends.
    was_in_vain: watch::Receiver<bool>,
}

/// Held by the request that fetches. Dropping it wakes the others.
pub struct Lead<'c> {
    flights: &'c Flights,
    slot: Digest,
    origin: Arc<Origin>,
    was_in_vain: watch::Sender<bool>,
}

pub struct Waiting(watch::Receiver<bool>);

impl Flights {
    /// Waits for the fetch of `slot`. If there is none, a request that gives its `origin` leads one.
    pub fn join(
        &self,
        slot: Digest,
        origin: Option<Arc<Origin>>,
        is_outdated: impl Fn(&Origin) -> bool,
    ) -> Result<Waiting, Option<Lead<'_>>> {
        let mut flights = self.0.lock();
        if let Some(flight) = flights.get(&slot).filter(|flight| !is_outdated(&flight.origin)) {
            return Ok(Waiting(flight.was_in_vain.clone()));
        }
        Err(origin.map(|origin| {
            let (sender, was_in_vain) = watch::channel(false);
            flights.insert(slot, Flight { origin: origin.clone(), was_in_vain });
            Lead { flights: self, slot, origin, was_in_vain: sender }
        }))
    }
}

impl Lead<'_> {
    /// The fetch failed, or its reply cannot be kept. A second one would fare no better.
    pub fn end_in_vain(self) {
        self.was_in_vain.send_replace(true);
    }
}

impl Drop for Lead<'_> {
    fn drop(&mut self) {
        let mut flights = self.flights.0.lock();
        if flights.get(&self.slot).is_some_and(|flight| Arc::ptr_eq(&flight.origin, &self.origin)) {
            flights.remove(&self.slot);
        }
    }
}

impl Waiting {
    /// Returns whether it is worth waiting again, should there still be no copy for this request.
    pub async fn until_ended(mut self) -> bool {
        while self.0.changed().await.is_ok() {}
        !*self.0.borrow()
    }
}
