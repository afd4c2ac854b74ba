//! The one place that writes a reply body.

mod classify;
mod content;
mod encoding;
mod pieces;
mod refusal;
mod scan;
mod shape;
mod wrap;
mod write;

pub use classify::{is_enveloped_data, is_part_of_enveloped, is_stream, wants_body};
pub use content::{Buffer, CollectError, Content, MAX_BUFFERED_REPLY, collect, collect_until};
pub use encoding::{compress, is_worth_compressing, vary_on};
pub use refusal::{ErrorKind, Refusal};
pub use wrap::{Asked, server_error_message, wrap};
pub use write::Stamp;

/// A reply on its way to the client, from a backend or from the gateway.
pub type Reply = http::Response<Content>;
