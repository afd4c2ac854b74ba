//! What a caller's earlier request found in a shared cache, kept with the caller so that the next skips the look-up.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// After this the cache is asked again, or it would take an entry that is in use for an idle one, and evict it.
const LIFETIME: Duration = Duration::from_secs(1);

/// Its owner must check that what it holds is still current.
pub struct Shortcut<T>(Mutex<Option<(T, Instant)>>);

impl<T> Default for Shortcut<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Shortcut<T> {
    #[inline]
    pub fn follow<R>(&self, now: Instant, read: impl FnOnce(&T) -> Option<R>) -> Option<R> {
        self.0.lock().as_ref().filter(|(_, until)| now < *until).and_then(|(found, _)| read(found))
    }

    pub fn keep(&self, now: Instant, found: T) {
        *self.0.lock() = Some((found, now + LIFETIME));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_serves_for_a_second() {
        let (shortcut, now) = (Shortcut::default(), Instant::now());
        let follow = |after| shortcut.follow(now + after, |found| Some(*found));
        assert_eq!(follow(Duration::ZERO), None);
        shortcut.keep(now, 7);
        assert_eq!([LIFETIME / 2, LIFETIME].map(follow), [Some(7), None]);
    }
}
