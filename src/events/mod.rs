//! Events that invalidate what Redis and the instances hold, and the four ways they arrive.

mod announce;
mod event;

pub use self::announce::announce;
pub use self::event::{Event, MAX_EVENT_BYTES};
