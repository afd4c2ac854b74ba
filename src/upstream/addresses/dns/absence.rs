//! When a name that does not resolve loses its addresses.

use std::time::Duration;

use tokio::time::Instant;

use super::LookupError;

/// Long enough for a registry to restart. After it, the addresses may be someone else's.
const MAX_ABSENCE: Duration = Duration::from_secs(30);

/// Since when a name has not existed.
#[derive(Default)]
pub struct Absence(Option<Instant>);

impl Absence {
    pub fn end(&mut self) {
        self.0 = None;
    }

    /// Returns whether the last addresses must go. An outage neither ends an absence nor completes one.
    pub fn note(&mut self, failure: &LookupError) -> bool {
        failure.is_no_such_name() && self.0.get_or_insert_with(Instant::now).elapsed() >= MAX_ABSENCE
    }
}
