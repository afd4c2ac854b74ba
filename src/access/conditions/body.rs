//! Reads a request's body in each way that a backend might.

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use serde_json::value::RawValue;

use super::opens_with_brace;
use crate::access::json::{self, Members};
use crate::envelope::{ErrorKind, Refusal};

/// The largest body that a condition reads.
pub const MAX_BODY: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BodyKind {
    Json,
    Form,
    /// JSON if it opens with `{`, else not read.
    Sniff,
}

pub fn body_kind(headers: &HeaderMap) -> BodyKind {
    if says_json(headers) {
        BodyKind::Json
    } else if says_form(headers) {
        BodyKind::Form
    } else {
        BodyKind::Sniff
    }
}

/// Whatever its type says, such a body could open with `{` once a backend has decompressed it.
pub fn is_compressed(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_ENCODING).iter().any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"identity"))
}

/// Every media type named, since backends differ on which of several counts.
fn media_types(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let listed =
        headers.get_all(CONTENT_TYPE).into_iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    listed.filter_map(|value| value.trim_ascii().split(|byte| matches!(byte, b';' | b' ' | b'\t')).next())
}

fn says_json(headers: &HeaderMap) -> bool {
    media_types(headers).any(|name| {
        name.last_chunk::<5>()
            .is_some_and(|end| end.eq_ignore_ascii_case(b"/json") || end.eq_ignore_ascii_case(b"+json"))
    })
}

fn says_form(headers: &HeaderMap) -> bool {
    const FORM: &[u8] = b"application/x-www-form-urlencoded";
    media_types(headers).any(|name| name.get(..FORM.len()).is_some_and(|start| start.eq_ignore_ascii_case(FORM)))
}

/// In UTF-7 or EBCDIC, a backend would find field names that are not in these bytes.
fn has_foreign_charset(headers: &HeaderMap) -> bool {
    const ASCII_BASED: [&str; 7] = ["utf-8", "utf8", "us-ascii", "ascii", "iso-8859-1", "latin1", "windows-1252"];
    headers.get_all(CONTENT_TYPE).iter().any(|value| {
        let value = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        let mut parameters = value.split([';', ',']).filter_map(|parameter| parameter.split_once('='));
        parameters.any(|(name, charset)| {
            name.trim().starts_with("charset") && !ASCII_BASED.contains(&charset.trim().trim_matches('"'))
        })
    })
}

#[derive(Default)]
pub struct Body<'r> {
    /// The top level of a JSON object.
    pub members: Members<'r>,
    /// The members of the objects in a top-level list, which a bulk endpoint would read.
    pub listed: Members<'r>,
    /// The bytes, if the type says they are a form. They may be JSON as well.
    pub form: Option<&'r [u8]>,
    pub is_json: bool,
}

impl<'r> Body<'r> {
    pub fn parse(bytes: &'r [u8], headers: &HeaderMap) -> Result<Self, Refusal> {
        let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
        let is_json = says_json(headers) || opens_with_brace(bytes) == Some(true);
        let mut body = Self { form: says_form(headers).then_some(bytes), is_json, ..Self::default() };
        if (is_json || body.form.is_some()) && has_foreign_charset(headers) {
            return Err(Refusal::new(ErrorKind::UnsupportedEncoding, "The request body must be in UTF-8."));
        }
        if is_json {
            body.read_json(bytes).ok_or_else(|| {
                Refusal::new(ErrorKind::InvalidPayload, "The request body is not valid JSON, or has too many fields.")
            })?;
        }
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
            _ => drop(serde_json::from_str::<&RawValue>(text).ok()?),
        }
        Some(())
    }
}
