//! Events that invalidate what Redis and the instances hold, and the four ways they arrive.

mod activity;
mod announce;
mod channel;
mod error;
mod event;
mod intake;
mod outcome;
#[cfg(feature = "gcp")]
mod pull;
mod push;
mod refusal_answers;
mod refusal_look_up;
mod scans;
mod writer;
mod written_paths;

pub use self::announce::{INSTANCE, announce};
pub use self::error::EventsError;
pub use self::event::Event;
#[cfg(feature = "internals")]
pub use self::event::Message;
pub use self::intake::Events;
pub use self::outcome::describe;
pub use self::push::MAX_PUSH_BYTES;
pub use self::refusal_answers::{FoundRefusals, MAX_REFUSALS_LISTED};
