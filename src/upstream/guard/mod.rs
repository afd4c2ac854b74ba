//! What keeps a backend from being asked too much, by all callers or by one. No I/O; time comes in as [`Millis`].

mod budget;
mod circuits;
mod slots;
mod tally;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use budget::RetryBudget;
pub use circuits::{Change, Circuits, Context, HealthSignals, Scope, Shut, Ticket, Verdict};
pub use slots::{NoSlot, Slot, Slots};

/// Milliseconds on the process's monotonic clock, a form of time that fits an atomic.
pub type Millis = u64;

/// `instant` as [`Millis`]. Never 0, which state kept in atomics uses for "not set".
pub fn clock(instant: Instant) -> Millis {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    millis(instant.saturating_duration_since(*START)) + 1
}

pub fn millis(duration: Duration) -> Millis {
    duration.as_secs().saturating_mul(1000).saturating_add(duration.subsec_millis().into())
}
