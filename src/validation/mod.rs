//! Holds a request's query and body to the schemas of its rule's `validate`. No I/O.

mod query;
#[cfg(test)]
mod tests;

use http::{HeaderMap, Method};

pub use self::query::check_query;
use crate::access::body::{BodyError, Charset, MAX_BODY, is_compressed, says_only_json, without_mark};
use crate::config::model::{Validation, is_read};
use crate::envelope::{ErrorKind, Refusal};
use crate::json_schema::{Mismatch, Schema};

impl Validation {
    /// A rule for several methods still serves its reads, which have no body.
    pub fn may_lack_body(&self, method: &Method) -> bool {
        self.optional_body || is_read(method)
    }
}

/// What the head says of a body, before any of it is read. Every backend must take it for the JSON that is checked.
pub fn check_head(headers: &HeaderMap, declared_length: u64) -> Result<(), Refusal> {
    if !says_only_json(headers) {
        return Err(Refusal::new(ErrorKind::UnsupportedEncoding, "The request body must be application/json."));
    }
    match () {
        () if is_compressed(headers) => Err(BodyError::Compressed.into()),
        () if Charset::of(headers) != Charset::Readable => Err(BodyError::Charset.into()),
        () if declared_length > MAX_BODY as u64 => Err(BodyError::TooLarge.into()),
        () => Ok(()),
    }
}

pub fn check_body(schema: &Schema, body: &[u8]) -> Result<(), Vec<Mismatch>> {
    if body.is_empty() { Err(vec![Mismatch::new("", "the body is empty")]) } else { schema.check(without_mark(body)) }
}
