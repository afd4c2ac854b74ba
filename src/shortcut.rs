//! What a caller's earlier request found in a shared cache, kept with the caller so that the next skips the look-up.

use parking_lot::Mutex;

/// After this many uses the cache is asked again, or it would take a busy entry for an idle one and evict it.
const USES: u8 = 32;

/// Its owner must check that what it holds is still current.
pub struct Shortcut<T>(Mutex<Option<(T, u8)>>);

impl<T> Default for Shortcut<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Shortcut<T> {
    #[inline]
    pub fn follow<R>(&self, read: impl FnOnce(&T) -> Option<R>) -> Option<R> {
        let mut kept = self.0.lock();
        let (found, uses_left) = kept.as_mut()?;
        *uses_left = uses_left.checked_sub(1)?;
        read(found)
    }

    pub fn keep(&self, found: T) {
        // Callers who began together then do not all return to the cache together.
        *self.0.lock() = Some((found, fastrand::u8(USES / 2..=USES)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_serves_a_bounded_number_of_times() {
        let shortcut = Shortcut::default();
        assert_eq!(shortcut.follow(|found| Some(*found)), None);
        shortcut.keep(7);
        let served = (0..1000).filter(|_| shortcut.follow(|found| Some(*found)) == Some(7)).count();
        assert!((usize::from(USES / 2)..=usize::from(USES)).contains(&served), "{served}");
    }
}
