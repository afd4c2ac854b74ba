//! Logs, metrics and traces.

pub mod access_log;
mod local_metric;
mod log_filter;
pub mod logs;
pub mod metrics;
mod per_thread;
mod record;
pub mod request_metrics;
mod sink;
mod throttle;
pub mod timestamp;
pub mod trace;

pub use local_metric::{LocalCounter, LocalHistogram};
pub use per_thread::PerThread;
pub use record::{Check, DeniedBy, Mismatch, Record};
pub use throttle::{LineBudget, ProblemThrottle, Throttle};
