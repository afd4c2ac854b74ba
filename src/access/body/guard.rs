//! Checks a body's fields as it streams, and says how much of it may go on.

use http::{HeaderMap, Method};

use super::format::{self, Format, is_compressed, says_form};
use super::lines::Lines;
use super::multipart::Multipart;
use super::pairs::Pairs;
use super::part::Part;
use super::{Body, BodyError, malformed};
use crate::access::Denial;
use crate::access::conditions::form::spelling_of_key;
use crate::access::method_override::{self, Overrides};
use crate::access::remainder::Remainder;
use crate::envelope::Refusal;

pub struct BodyGuard {
    reader: Reader,
    /// The fields that matter.
    names: Vec<String>,
    remainder: Remainder,
    overrides: Option<Overrides>,
}

enum Reader {
    Pairs(Pairs),
    Lines(Lines),
    Multipart(Box<Multipart>),
    /// A multipart body that no condition reads has turned out malformed. It is only searched for `_method`.
    Malformed {
        has_begun: bool,
    },
}

impl BodyGuard {
    /// Whether some backend would read this body as a form. Rack does so with a POST that has no type.
    pub(in crate::access) fn may_be_form(method: &Method, headers: &HeaderMap) -> bool {
        let is_untyped_post =
            method_override::is_post(method) && format::is_untyped(headers) && !is_compressed(headers);
        is_untyped_post || says_form(headers) || Format::of(headers) == Format::Multipart
    }

    /// Whether fields of this body can come after the start that conditions read.
    pub(in crate::access) fn has_later_fields(method: &Method, headers: &HeaderMap) -> bool {
        match Format::of(headers) {
            Format::Multipart | Format::Lines => true,
            Format::Json | Format::Form => false,
            Format::Other => Self::may_be_form(method, headers),
        }
    }

    pub(in crate::access) fn new(headers: &HeaderMap, remainder: Remainder, overrides: Option<Overrides>) -> Self {
        let reader = match Format::of(headers) {
            Format::Multipart => Multipart::new(headers)
                .map_or(Reader::Malformed { has_begun: false }, |reader| Reader::Multipart(Box::new(reader))),
            Format::Lines => Reader::Lines(Lines::default()),
            _ => Reader::Pairs(Pairs::default()),
        };
        let mut names = Vec::new();
        remainder.names(&mut names);
        overrides.iter().for_each(|overrides| overrides.names(&mut names));
        Self { reader, names, remainder, overrides }
    }

    /// `window` is what the last call did not pass, then what has arrived since. Returns how many of
    /// its bytes may be forwarded, which at the end is all of them.
    pub fn scan(&mut self, window: &[u8], is_end: bool) -> Result<usize, Denial> {
        let Self { reader, names, remainder, overrides } = self;
        let is_form = !matches!(reader, Reader::Lines(_));
        let mut check = |piece: Body| {
            remainder.check(&piece)?;
            overrides.as_mut().map_or(Ok(()), |overrides| overrides.check(&piece, is_form))
        };
        let scanned = match reader {
            Reader::Pairs(reader) => {
                let (mut pairs, wants) =
                    (Vec::new(), |key: &[u8]| names.iter().any(|it| spelling_of_key(key, it).is_some()));
                let scanned = reader.scan(window, is_end, wants, &mut pairs);
                pairs.iter().try_for_each(|pair| check(Body { form: Some(pair), ..Body::default() }))?;
                scanned
            }
            Reader::Lines(reader) => {
                let mut lines = Vec::new();
                let scanned = reader.scan(window, is_end, &mut lines);
                if scanned.is_ok() {
                    lines.into_iter().try_for_each(|line| check(Body::of_json(Some(line)).map_err(Refusal::from)?))?;
                }
                scanned
            }
            Reader::Multipart(reader) => {
                let (mut parts, wants) =
                    (Vec::new(), |part: &Part| names.iter().any(|it| part.spelling_of(it).is_some()));
                let scanned = reader.scan(window, is_end, wants, &mut parts);
                parts.into_iter().try_for_each(|part| check(Body { parts: vec![part], ..Body::default() }))?;
                scanned
            }
            Reader::Malformed { .. } => return self.search_malformed(window, is_end),
        };
        match scanned {
            Err(BodyError::Multipart(_) | BodyError::Charset) if self.remainder.is_nothing() => {
                self.reader = Reader::Malformed { has_begun: false };
                self.search_malformed(window, is_end)
            }
            scanned => Ok(scanned.map_err(Refusal::from)?),
        }
    }

    fn search_malformed(&mut self, window: &[u8], is_end: bool) -> Result<usize, Denial> {
        if let (Some(overrides), Reader::Malformed { has_begun }) = (&mut self.overrides, &mut self.reader) {
            if !std::mem::replace(has_begun, true) {
                overrides.claim_every_routed_method()?;
            }
            if malformed::may_name_method(window) {
                overrides.claim_every_method()?;
            }
        }
        Ok(if is_end { window.len() } else { window.len().saturating_sub(malformed::OVERLAP) })
    }
}
