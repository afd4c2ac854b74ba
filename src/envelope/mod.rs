//! The one place that writes a reply body.

mod classify;
mod content;
mod refusal;

pub use classify::wants_body;
pub use content::{CollectError, Content, MAX_BUFFERED_REPLY, collect};
pub use refusal::{ErrorKind, Refusal};
