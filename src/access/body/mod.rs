//! Reads a request's body in each way that a backend might.
//!
//! [`Body`] is the start that conditions read before the request is forwarded. [`BodyGuard`] checks
//! the fields of a body as it streams.

mod charset;
mod format;
mod guard;
mod lines;
mod malformed;
mod multipart;
mod opening;
mod pairs;
mod part;
mod start;

use http::HeaderMap;

pub use self::charset::Charset;
pub(super) use self::format::{Format, says_form};
pub use self::format::{is_compressed, says_only_json};
pub use self::guard::BodyGuard;
use self::multipart::Multipart;
pub use self::opening::opens_as_json;
use self::part::Part;
pub use self::start::{Start, StartReader};
use super::json::{self, Members};
use crate::envelope::{ErrorKind, Refusal};
use crate::json_scan::{Container, each_part};

/// The most that is read before forwarding, and the longest field or line that is checked later.
pub const MAX_BODY: usize = 1 << 20;

/// Why a body's fields cannot be told. The text reaches the client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("The request body is not valid JSON, or has too many fields.")]
    Json,
    #[error("The multipart body is malformed: {0}.")]
    Multipart(&'static str),
    #[error("The request body must be in UTF-8.")]
    Charset,
    #[error("The request body must not be compressed.")]
    Compressed,
    #[error("The request body is too large.")]
    TooLarge,
}

impl From<BodyError> for Refusal {
    fn from(error: BodyError) -> Self {
        let kind = match error {
            BodyError::Json | BodyError::Multipart(_) => ErrorKind::InvalidPayload,
            BodyError::Charset | BodyError::Compressed => ErrorKind::UnsupportedEncoding,
            BodyError::TooLarge => ErrorKind::TooLarge,
        };
        Self::new(kind, error.to_string())
    }
}

/// The fields of a body, or of one piece of it.
#[derive(Default)]
pub struct Body<'r> {
    /// The top level of a JSON object.
    pub(super) members: Members<'r>,
    /// The members of the objects in a top-level list, which a bulk endpoint would read.
    pub(super) listed: Members<'r>,
    /// The bytes, if the type says they are a form. They may be JSON as well.
    pub(super) form: Option<&'r [u8]>,
    /// Every backend takes them for a form.
    pub(super) is_surely_form: bool,
    pub(super) parts: Vec<(Part, &'r [u8])>,
}

impl<'r> Body<'r> {
    /// Of a request that has none.
    pub const EMPTY: &'static Body<'static> =
        &Body { members: Vec::new(), listed: Vec::new(), form: None, is_surely_form: false, parts: Vec::new() };

    /// `start` is what a [`StartReader`] asked for.
    pub fn read(start: &'r Start, headers: &HeaderMap) -> Result<Self, BodyError> {
        let (bytes, format) = (&start.bytes[..], Format::of(headers));
        let is_whole = start.is_whole && bytes.len() <= MAX_BODY;
        if is_whole && bytes.is_empty() {
            return Ok(Self::default());
        }
        if is_compressed(headers) {
            let is_upload = format == Format::Other && opening::is_gzip_of_upload(bytes, headers);
            return if is_upload { Ok(Self::default()) } else { Err(BodyError::Compressed) };
        }
        let is_json = match format {
            Format::Json => true,
            Format::Form | Format::Other => opens_as_json(bytes).unwrap_or(!is_whole),
            Format::Lines | Format::Multipart => false,
        };
        if format == Format::Other && !is_json {
            return Ok(Self::default());
        }
        if Charset::of(headers) != Charset::Readable {
            return Err(BodyError::Charset);
        }
        match format {
            Format::Lines => Self::of_json(lines::first(bytes)?),
            Format::Multipart => {
                let (mut parts, first) = (Vec::new(), &bytes[..bytes.len().min(MAX_BODY)]);
                Multipart::new(headers)?.scan(first, is_whole, |_| true, &mut parts)?;
                Ok(Self { parts, ..Self::default() })
            }
            _ if !is_whole => Err(BodyError::TooLarge),
            _ => {
                let json = if is_json { Self::of_json(Some(bytes))? } else { Self::default() };
                let is_surely_form = !is_json && format::says_only_form(headers);
                Ok(Self { form: says_form(headers).then_some(bytes), is_surely_form, ..json })
            }
        }
    }

    fn of_json(bytes: Option<&'r [u8]>) -> Result<Self, BodyError> {
        let mut body = Self::default();
        bytes.map_or(Some(()), |bytes| body.read_json(without_mark(bytes))).ok_or(BodyError::Json)?;
        Ok(body)
    }

    fn read_json(&mut self, bytes: &'r [u8]) -> Option<()> {
        let text = str::from_utf8(bytes).ok()?;
        match bytes.trim_ascii_start().first()? {
            b'{' => self.members = json::members(text)?,
            b'[' => {
                for object in json::items(text)?.into_iter().filter(|item| item.get().starts_with('{')) {
                    self.listed.extend(json::members(object.get())?);
                }
            }
            _ => _ = each_part(text, Container::Object, |_, _| Some(()))?,
        }
        Some(())
    }
}

pub fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)
}
