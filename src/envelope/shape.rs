//! Telling what a JSON body is, without building it in memory.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;

#[derive(Debug, PartialEq, Eq, Clone, Copy)]
pub(super) enum Shape {
    Malformed,
    /// Any JSON that is not an envelope.
    Plain,
    /// An envelope with a trace id.
    Traced,
    Untraced(Meta),
}

/// The `meta` object of an envelope that has no trace id.
#[derive(Debug, PartialEq, Eq, Clone, Copy)]
pub(super) struct Meta {
    /// The offset just past its opening brace.
    pub inside: usize,
    pub is_empty: bool,
    pub has_service: bool,
    pub has_timestamp: bool,
}

pub(super) fn of(body: &[u8]) -> Shape {
    let Ok(text) = str::from_utf8(body) else { return Shape::Malformed };
    let is_object = text.trim_ascii_start().starts_with('{');
    match is_object.then(|| members(text, ["meta", "data", "error"])).flatten() {
        // Also an object with half a surrogate pair in a name, which is JSON but not text.
        None if serde_json::from_str::<IgnoredAny>(text).is_ok() => Shape::Plain,
        None => Shape::Malformed,
        Some([Some(meta), data, error]) if data.or(error).is_some() => {
            let meta = meta.get();
            match members(meta, ["trace_id", "service", "timestamp"]) {
                None => Shape::Plain,
                Some([Some(_), ..]) => Shape::Traced,
                Some([None, service, timestamp]) => Shape::Untraced(Meta {
                    inside: meta.as_ptr().addr() - text.as_ptr().addr() + 1,
                    is_empty: meta[1..].trim_ascii_start().starts_with('}'),
                    has_service: service.is_some(),
                    has_timestamp: timestamp.is_some(),
                }),
            }
        }
        Some(_) => Shape::Plain,
    }
}

/// Whether a body too large to read whole starts as JSON, and not as an envelope might.
pub(super) fn starts_as_plain(head: &[u8]) -> bool {
    let first_key = head.trim_ascii_start().strip_prefix(b"{").and_then(|rest| {
        let mut keys = serde_json::Deserializer::from_slice(rest).into_iter::<String>();
        keys.next()?.ok()
    });
    !matches!(first_key.as_deref(), Some("meta" | "data" | "error"))
        && serde_json::from_slice::<IgnoredAny>(head).err().is_none_or(|error| error.is_eof())
}

/// The `message`, `detail` or `error` text of an error body.
pub(super) fn reason(body: &[u8]) -> Option<String> {
    let candidates = members(str::from_utf8(body).ok()?, ["message", "detail", "error"])?;
    let mut texts =
        candidates.into_iter().flatten().filter_map(|value| serde_json::from_str::<String>(value.get()).ok());
    texts.find(|text| !text.trim().is_empty())
}

/// The named members of a JSON object; `None` if `text` is anything else.
fn members<'a, const N: usize>(text: &'a str, names: [&'static str; N]) -> Option<[Option<&'a RawValue>; N]> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let found = parser.deserialize_map(Members(names)).ok()?;
    parser.end().ok().map(|()| found)
}

struct Members<const N: usize>([&'static str; N]);

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a, const N: usize> Visitor<'a> for Members<N> {
    type Value = [Option<&'a RawValue>; N];

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let mut found = [None; N];
        while let Some(Name(name)) = map.next_key()? {
            match self.0.iter().position(|wanted| *wanted == name) {
                Some(index) => found[index] = Some(map.next_value()?),
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(found)
    }
}
