//! Keeps the latest refusals, to be looked up by their trace ids.

mod kept;
mod mismatches;
mod steps;

use std::{collections::VecDeque, net::IpAddr, sync::Arc};

use http::{HeaderValue, Method};
use parking_lot::Mutex;

use self::kept::KeptRefusal;
use super::Exchange;
use crate::{
    envelope::Refusal,
    events::{FoundRefusals, MAX_REFUSALS_LISTED},
};

const MAX_KEPT: usize = 1000;

/// The gateway's own refusals on this instance, oldest first. Each has its texts, so it outlives its route file.
#[derive(Default)]
pub struct Refusals(Mutex<VecDeque<Arc<KeptRefusal>>>);

impl Refusals {
    /// A backend's own error reply is no refusal.
    #[cold]
    pub(super) fn note(&self, exchange: &Exchange) {
        if let Some(refusal) = &exchange.refusal {
            self.keep(KeptRefusal::of(exchange, refusal));
        }
    }

    /// For a request that was refused before the stages.
    #[cold]
    pub fn note_unread(&self, id: &HeaderValue, method: &Method, path: &str, ip: Option<IpAddr>, refusal: &Refusal) {
        self.keep(KeptRefusal::unread(id, method, path, ip, refusal));
    }

    fn keep(&self, refusal: KeptRefusal) {
        let refusal = Arc::new(refusal);
        let mut kept = self.0.lock();
        let oldest = if kept.len() >= MAX_KEPT { kept.pop_front() } else { None };
        kept.push_back(refusal);
        // The oldest is freed after the lock, for which other workers wait in a flood.
        drop((kept, oldest));
    }

    pub fn find(&self, trace_id: &str) -> FoundRefusals {
        let matching: Vec<_> = self.0.lock().iter().rev().filter(|kept| kept.trace_id == trace_id).cloned().collect();
        let newest = matching.iter().take(MAX_REFUSALS_LISTED).map(|kept| kept.to_json());
        FoundRefusals { refusals: newest.collect(), count: matching.len() }
    }
}
