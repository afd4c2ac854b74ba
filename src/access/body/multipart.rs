//! Reads `multipart/form-data` as it arrives, holding only the parts that are wanted.
//!
//! Parsers agree on a well-formed body and on little else, so this one is strict. A library
//! would not do: it hides the bytes, and they must go on unchanged.

use http::{HeaderMap, header::CONTENT_TYPE};
use memchr::memmem::{self, Finder};

use super::charset::Charset;
use super::part::{Part, parameters};
use super::{BodyError, MAX_BODY, opens_as_json};
use crate::access::conditions::form::MAX_PARAMETERS;

const MAX_BOUNDARY: usize = 200;
/// For a part's headers, and for the text before the first part or after the last.
const MAX_SECTION: usize = 8 << 10;
/// Kept of skipped content, to see what comes before the next match.
const LOOK_BEHIND: usize = "content-".len();

const HIDDEN_PART: BodyError = BodyError::Multipart("it has headers outside a part");

/// Offsets are into the window that the next scan is given.
pub struct Multipart {
    /// `--` and the boundary.
    marker: Finder<'static>,
    section: Section,
    /// Where the section starts; 0 once that has been passed on.
    start: usize,
    /// No marker begins between `start` and here, but for stray ones.
    searched: usize,
    /// The content has had the marker where it delimits nothing. Django splits there all the same.
    has_stray: bool,
    parts: usize,
}

enum Section {
    Preamble,
    Head,
    Held(Part),
    Skipped,
    Epilogue,
}

impl Multipart {
    pub fn new(headers: &HeaderMap) -> Result<Self, BodyError> {
        let boundary = boundary(headers).ok_or(BodyError::Multipart("its Content-Type needs one plain boundary"))?;
        let marker = Finder::new(&format!("--{boundary}")).into_owned();
        Ok(Self { marker, section: Section::Preamble, start: 0, searched: 0, has_stray: false, parts: 0 })
    }

    /// Adds the whole parts that are wanted, and returns how many bytes of `window` are done with.
    /// The next window starts with the others. The closing delimiter is held until the body ends.
    pub fn scan<'w>(
        &mut self,
        window: &'w [u8],
        is_end: bool,
        wants: impl Fn(&Part) -> bool,
        parts: &mut Vec<(Part, &'w [u8])>,
    ) -> Result<usize, BodyError> {
        let mut passed = 0;
        loop {
            match self.section {
                Section::Epilogue => break self.check_epilogue(&window[self.start..])?,
                Section::Head => {
                    if !self.read_head(window, &wants)? {
                        break;
                    }
                }
                _ => match self.find_delimiter(window)? {
                    Some(marker) => passed = self.end_section(window, marker, parts)?,
                    None => break,
                },
            }
        }
        match self.section {
            Section::Epilogue if is_end => return Ok(window.len()),
            _ if is_end => return Err(BodyError::Multipart("it ends before its closing boundary")),
            Section::Skipped if self.searched >= self.start + LOOK_BEHIND => passed = self.searched - LOOK_BEHIND,
            _ => self.check_length(self.searched.saturating_sub(self.start + 2))?,
        }
        (self.start, self.searched) = (self.start.saturating_sub(passed), self.searched - passed);
        Ok(passed)
    }

    /// False until the whole head has come.
    fn read_head(&mut self, window: &[u8], wants: impl Fn(&Part) -> bool) -> Result<bool, BodyError> {
        let rest = &window[self.start..window.len().min(self.start + MAX_SECTION)];
        let Some(end) = memmem::find(rest, b"\r\n\r\n") else {
            return if rest.len() < MAX_SECTION {
                Ok(false)
            } else {
                Err(BodyError::Multipart("a part's headers are too long"))
            };
        };
        if self.marker.find(&rest[..end]).is_some() {
            return Err(BodyError::Multipart("a part's headers hold the boundary"));
        }
        let mut part = Part::parse(&rest[..end])?;
        part.is_certain &= self.parts < MAX_PARAMETERS;
        self.parts += 1;
        let section = if wants(&part) || part.name == "_charset_" { Section::Held(part) } else { Section::Skipped };
        self.begin(section, self.start + end + 4);
        Ok(true)
    }

    /// Where the marker of the next delimiter is.
    fn find_delimiter(&mut self, window: &[u8]) -> Result<Option<usize>, BodyError> {
        let length = self.marker.needle().len();
        loop {
            let found = self.marker.find(&window[self.searched..]).map(|at| self.searched + at);
            let until = found.unwrap_or(window.len().saturating_sub(length - 1).max(self.searched));
            if self.has_stray && has_header(window, self.searched, until) {
                return Err(HIDDEN_PART);
            }
            self.searched = until;
            let Some(after) = found.and_then(|at| window.get(at + length..at + length + 2)) else { return Ok(None) };
            let before = &window[self.start..until];
            let opens_body = before.is_empty() && matches!(self.section, Section::Preamble);
            if (opens_body || before.ends_with(b"\r\n")) && matches!(after, b"\r\n" | b"--") {
                return Ok(found);
            }
            if matches!(before.last(), None | Some(b'\r' | b'\n')) && b"- \t\r\n".contains(&after[0]) {
                return Err(BodyError::Multipart("a boundary is not on a line of its own, between CRLFs"));
            }
            // Looked at here, because the search for headers goes on after this byte.
            if self.has_stray && has_header(window, until, until + 1) {
                return Err(HIDDEN_PART);
            }
            (self.has_stray, self.searched) = (true, until + 1);
        }
    }

    /// Returns where the section's content ends.
    fn end_section<'w>(
        &mut self,
        window: &'w [u8],
        marker: usize,
        parts: &mut Vec<(Part, &'w [u8])>,
    ) -> Result<usize, BodyError> {
        let (end, after) = (marker.saturating_sub(2), marker + self.marker.needle().len());
        let (content, has_stray) = (&window[self.start..end], self.has_stray);
        self.check_length(content.len())?;
        let next = if window[after] == b'-' { Section::Epilogue } else { Section::Head };
        match self.begin(next, after + 2) {
            // Go's decoder would read JSON here, and ignore what follows it.
            Section::Preamble if has_header(content, 0, end) || opens_as_json(content) == Some(true) => {
                return Err(HIDDEN_PART);
            }
            Section::Held(part) if part.name == "_charset_" && Charset::named(content) != Charset::Readable => {
                return Err(BodyError::Charset);
            }
            Section::Held(part) => parts.push((Part { is_readable: part.is_readable && !has_stray, ..part }, content)),
            _ => {}
        }
        Ok(end)
    }

    /// Returns the section that has ended.
    fn begin(&mut self, section: Section, start: usize) -> Section {
        (self.start, self.searched, self.has_stray) = (start, start, false);
        std::mem::replace(&mut self.section, section)
    }

    fn check_length(&self, length: usize) -> Result<(), BodyError> {
        match self.section {
            Section::Preamble if length > MAX_SECTION => {
                Err(BodyError::Multipart("it does not start with its boundary"))
            }
            Section::Held(_) if length > MAX_BODY => Err(BodyError::TooLarge),
            _ => Ok(()),
        }
    }

    fn check_epilogue(&self, text: &[u8]) -> Result<(), BodyError> {
        let is_plain = text.len() <= MAX_SECTION
            && text.first().is_none_or(u8::is_ascii_whitespace)
            && self.marker.find(text).is_none()
            && !has_header(text, 0, text.len());
        if is_plain { Ok(()) } else { Err(BodyError::Multipart("it goes on after its closing boundary")) }
    }
}

/// Whether the word `Content-` ends between `from` and `until`.
fn has_header(window: &[u8], from: usize, until: usize) -> bool {
    memchr::memchr_iter(b'-', &window[from..until])
        .any(|at| window[..from + at].last_chunk::<7>().is_some_and(|word| word.eq_ignore_ascii_case(b"content")))
}

/// `None` unless every parser would find the same one. PHP takes the first `boundary` anywhere in the header.
fn boundary(headers: &HeaderMap) -> Option<&str> {
    let mut values = headers.get_all(CONTENT_TYPE).into_iter();
    let header = values.next().filter(|_| values.next().is_none())?.to_str().ok()?;
    let (kind, parameters) = parameters(header).filter(|_| !header.contains(','))?;
    let mentions = |text: &str, word: &str| text.to_ascii_lowercase().contains(word);
    let mut found = parameters.iter().filter(|(key, value)| mentions(key, "boundary") || mentions(value, "boundary"));
    let (key, boundary) = found.next().filter(|_| found.next().is_none())?;
    let is_plain = (1..=MAX_BOUNDARY).contains(&boundary.len())
        && boundary.trim_ascii() == *boundary
        && !boundary.contains(['"', '\\', ';', '%', '\t'])
        && !boundary.starts_with(['\'', '<'])
        && !mentions(boundary, "boundary=");
    (kind.eq_ignore_ascii_case("multipart/form-data") && key.eq_ignore_ascii_case("boundary") && is_plain)
        .then_some(boundary)
}
