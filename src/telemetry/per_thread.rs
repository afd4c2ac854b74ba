//! State that each thread writes without contention and one reader gathers.

use std::{
    num::NonZero,
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::{Mutex, MutexGuard};

pub struct PerThread<T>(Box<[Slot<T>]>);

/// Aligned so that no two slots share a cache line.
#[derive(Default)]
#[repr(align(128))]
struct Slot<T>(Mutex<T>);

impl<T: Default> PerThread<T> {
    pub fn new() -> Self {
        // Asking reads several files.
        static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
        Self((0..(*CORES * 2).next_power_of_two()).map(|_| Slot::default()).collect())
    }

    /// Threads past the number of slots share them.
    pub fn mine(&self) -> MutexGuard<'_, T> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Relaxed));
        self.0[NUMBER.with(|number| number & (self.0.len() - 1))].0.lock()
    }

    pub fn all(&self) -> impl Iterator<Item = &Mutex<T>> {
        self.0.iter().map(|slot| &slot.0)
    }
}
