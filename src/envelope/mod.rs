//! The one place that writes a reply body.

mod classify;
mod coding;
mod compress;
mod content;
mod decode;
mod pieces;
mod refusal;
mod shape;
mod vary;
mod wrap;
mod write;

pub use classify::{is_enveloped_data, is_part_of_enveloped, is_stream, wants_body};
pub use compress::{compress, is_worth_compressing};
pub use content::{Buffer, CollectError, Content, MAX_BUFFERED_REPLY, collect, collect_until};
pub use refusal::{ErrorKind, Refusal};
pub use vary::vary_on;
pub use wrap::{Asked, server_error_message, wrap};
pub use write::Stamp;

/// A reply on its way to the client, from a backend or from the gateway.
pub type Reply = http::Response<Content>;
