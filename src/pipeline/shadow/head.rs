//! A copy of a request's target and fields as the client sent them.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};

use crate::pipeline::Exchange;

const LENGTH_BYTES: usize = size_of::<u32>();

/// The trace id, the target, and each field's name and value, each after its length. It takes one allocation, and
/// shares no bytes with the connection's buffer, which it would keep alive.
#[derive(Default)]
pub struct Head(Bytes);

impl Head {
    /// For an exchange that no stage has changed yet.
    pub fn of(Exchange { uri, headers, trace_id, .. }: &Exchange) -> Self {
        let whole_uri;
        let target = match (uri.authority(), uri.path_and_query()) {
            (None, Some(target)) => target.as_str(),
            _ => {
                whole_uri = uri.to_string();
                &whole_uri
            }
        };
        let fields: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        let lengths = 2 * (1 + headers.len()) * LENGTH_BYTES;
        let mut packed = Vec::with_capacity(trace_id.len() + target.len() + fields + lengths);
        let mut push = |piece: &[u8]| {
            packed.extend_from_slice(&(piece.len() as u32).to_ne_bytes());
            packed.extend_from_slice(piece);
        };
        push(trace_id.as_bytes());
        push(target.as_bytes());
        for (name, value) in headers {
            push(name.as_ref());
            push(value.as_bytes());
        }
        Self(packed.into())
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Adds the fields to `headers`, and gives the trace id.
    pub fn unpack(&self, headers: &mut HeaderMap) -> Option<HeaderValue> {
        let mut pieces = self.pieces();
        let value = |piece| HeaderValue::from_maybe_shared(self.0.slice_ref(piece)).ok();
        let (trace_id, _target) = (value(pieces.next()?)?, pieces.next()?);
        while let Some(name) = pieces.next() {
            headers.try_append(HeaderName::from_lowercase(name).ok()?, value(pieces.next()?)?).ok()?;
        }
        Some(trace_id)
    }

    pub fn uri(&self) -> Option<Uri> {
        Uri::from_maybe_shared(self.0.slice_ref(self.pieces().nth(1)?)).ok()
    }

    /// The first value of `Authorization`.
    pub fn authorization(&self) -> Option<&[u8]> {
        let mut fields = self.pieces().skip(2);
        std::iter::from_fn(|| fields.next().zip(fields.next()))
            .find_map(|(name, value)| (name == b"authorization").then_some(value))
    }

    fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk::<LENGTH_BYTES>()?;
            let (piece, after) = after.split_at_checked(u32::from_ne_bytes(*length) as usize)?;
            rest = after;
            Some(piece)
        })
    }
}
