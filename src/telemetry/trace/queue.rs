//! The SDK's batching queue, with a count of every span that never reached the collector.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use opentelemetry::Context;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, Span, SpanData, SpanExporter, SpanProcessor};

use crate::telemetry::metrics::METRICS;

/// Refuses a span just before the SDK's queue would, because the SDK does not tell when it does.
#[derive(Debug)]
pub struct CountingQueue {
    batches: BatchSpanProcessor,
    queued: Arc<AtomicUsize>,
    capacity: usize,
}

impl CountingQueue {
    pub fn new(exporter: impl SpanExporter + 'static, capacity: usize) -> Self {
        let queued = Arc::new(AtomicUsize::new(0));
        let batches = BatchSpanProcessor::builder(Drain { exporter, queued: queued.clone() })
            .with_batch_config(BatchConfigBuilder::default().with_max_queue_size(capacity).build())
            .build();
        count_dropped(0);
        CountingQueue { batches, queued, capacity }
    }
}

impl SpanProcessor for CountingQueue {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        let take_place = |queued| (queued < self.capacity).then_some(queued + 1);
        match self.queued.fetch_update(Relaxed, Relaxed, take_place) {
            Ok(_) => self.batches.on_end(span),
            Err(_) => count_dropped(1),
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.batches.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.batches.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.batches.set_resource(resource);
    }
}

#[derive(Debug)]
struct Drain<E> {
    exporter: E,
    queued: Arc<AtomicUsize>,
}

impl<E: SpanExporter> SpanExporter for Drain<E> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len();
        self.queued.fetch_sub(spans, Relaxed);
        self.exporter.export(batch).await.inspect_err(|_| count_dropped(spans))
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

fn count_dropped(spans: usize) {
    METRICS.dropped.with_label_values(&["spans"]).inc_by(spans as u64);
}
