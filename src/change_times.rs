//! When each of any number of things last changed, in a fixed amount of memory.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Instant;

const SLOTS: usize = 1 << 15;

/// A change is never missed. One may be reported that did not happen, once others have taken both of a thing's slots.
pub struct ChangeTimes {
    origin: Instant,
    /// Nanoseconds after `origin`, plus one.
    slots: LazyLock<Box<[AtomicU64]>>,
}

impl ChangeTimes {
    pub fn new() -> Self {
        Self { origin: Instant::now(), slots: LazyLock::new(|| (0..SLOTS).map(|_| AtomicU64::new(0)).collect()) }
    }

    /// `thing` is a well-mixed hash.
    pub fn note(&self, thing: u64, at: Instant) {
        self.slots_of(thing).iter().for_each(|slot| _ = slot.fetch_max(self.stamp(at), SeqCst));
    }

    pub fn has_changed_since(&self, thing: u64, since: Instant) -> bool {
        self.slots_of(thing).iter().all(|slot| slot.load(SeqCst) >= self.stamp(since))
    }

    fn slots_of(&self, thing: u64) -> [&AtomicU64; 2] {
        [thing, thing >> 32].map(|bits| &self.slots[bits as usize % SLOTS])
    }

    fn stamp(&self, at: Instant) -> u64 {
        at.saturating_duration_since(self.origin).as_nanos() as u64 + 1
    }
}
