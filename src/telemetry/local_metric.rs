//! Metrics that every request moves. Each thread counts in memory of its own, and a scrape adds that to the metric.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use prometheus::{Histogram, IntCounter, local::LocalHistogram as Observed};

use super::PerThread;

/// One for each cache and each backend that exists.
static ALL: Mutex<Vec<Weak<dyn Flush>>> = Mutex::new(Vec::new());

trait Flush: Send + Sync {
    fn flush(&self);
}

/// Stands in for a counter on the warm path.
pub struct LocalCounter(Arc<Counts>);

struct Counts {
    metric: IntCounter,
    unflushed: PerThread<u64>,
}

/// The same for a histogram.
pub struct LocalHistogram(Arc<Observations>);

struct Observations {
    metric: Histogram,
    /// Each flushes itself when it is dropped.
    unflushed: PerThread<Option<Observed>>,
}

impl LocalCounter {
    pub fn new(metric: IntCounter) -> Self {
        Self(listed(Counts { metric, unflushed: PerThread::new() }))
    }

    #[inline]
    pub fn inc(&self) {
        *self.0.unflushed.mine() += 1;
    }
}

impl LocalHistogram {
    pub fn new(metric: Histogram) -> Self {
        Self(listed(Observations { metric, unflushed: PerThread::new() }))
    }

    pub fn observe(&self, value: f64) {
        self.0.unflushed.mine().get_or_insert_with(|| self.0.metric.local()).observe(value);
    }
}

impl Flush for Counts {
    fn flush(&self) {
        self.metric.inc_by(self.unflushed.all().map(|count| std::mem::take(&mut *count.lock())).sum());
    }
}

impl Drop for Counts {
    fn drop(&mut self) {
        self.flush();
    }
}

impl Flush for Observations {
    fn flush(&self) {
        self.unflushed.all().for_each(|observed| observed.lock().iter().for_each(Observed::flush));
    }
}

fn listed<T: Flush + 'static>(local: T) -> Arc<T> {
    let (local, mut all) = (Arc::new(local), ALL.lock());
    if all.len() == all.capacity() {
        all.retain(|other| other.strong_count() > 0);
    }
    all.push(Arc::<T>::downgrade(&local));
    local
}

pub(super) fn flush() {
    ALL.lock().iter().filter_map(Weak::upgrade).for_each(|local| local.flush());
}

#[cfg(test)]
mod tests {
    use prometheus::HistogramOpts;

    use super::*;

    #[test]
    fn nothing_is_lost_across_threads_scrapes_and_the_end() {
        let (count, times) =
            (IntCounter::new("a", "a").unwrap(), Histogram::with_opts(HistogramOpts::new("b", "b")).unwrap());
        let locals = (LocalCounter::new(count.clone()), LocalHistogram::new(times.clone()));
        let note = || (locals.0.inc(), locals.1.observe(0.5));
        std::thread::scope(|scope| (0..9).for_each(|_| drop(scope.spawn(note))));
        flush();
        assert_eq!((count.get(), times.get_sample_count()), (9, 9));
        note();
        // Another test's scrape would keep them alive for a moment.
        let _no_scrape = ALL.lock();
        drop(locals);
        assert_eq!((count.get(), times.get_sample_sum()), (10, 5.0));
    }
}
