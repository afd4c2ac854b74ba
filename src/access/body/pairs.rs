//! Picks parameters out of a URL-encoded form of any size, as it arrives.

use super::{BodyError, MAX_BODY};

/// The rest of a longer key is ignored.
const MAX_KEY: usize = 1024;

/// A key alone means nothing to a backend, so keys pass at once and only wanted values are held.
#[derive(Default)]
pub struct Pairs {
    key: Vec<u8>,
    state: State,
}

#[derive(Default)]
enum State {
    #[default]
    Key,
    Skipped,
    /// The window starts at the `=`, and has no `&` in this many bytes.
    Held(usize),
}

impl Pairs {
    /// Adds each whole `key=value` whose key is wanted, and returns how many bytes of `window` are done with.
    pub fn scan(
        &mut self,
        window: &[u8],
        is_end: bool,
        wants: impl Fn(&[u8]) -> bool,
        pairs: &mut Vec<Vec<u8>>,
    ) -> Result<usize, BodyError> {
        let mut at = 0;
        while let Some(byte) = window.get(at) {
            match (&self.state, byte) {
                (State::Held(searched), _) => {
                    let rest = &window[at..];
                    let end = memchr::memchr(b'&', &rest[*searched..]).map(|end| searched + end);
                    if end.unwrap_or(rest.len()) > MAX_BODY {
                        return Err(BodyError::TooLarge);
                    }
                    let Some(end) = end.or(is_end.then_some(rest.len())) else {
                        self.state = State::Held(rest.len());
                        return Ok(at);
                    };
                    pairs.push([&self.key, &rest[..end]].concat());
                    (self.state, at) = (State::Skipped, at + end);
                }
                // Older frameworks split on `;` too.
                (_, b'&' | b';') => {
                    self.key.clear();
                    (self.state, at) = (State::Key, at + 1);
                }
                (State::Skipped, _) => {
                    at = memchr::memchr2(b'&', b';', &window[at..]).map_or(window.len(), |end| at + end)
                }
                (State::Key, b'=') => self.state = if wants(&self.key) { State::Held(0) } else { State::Skipped },
                (State::Key, _) => {
                    self.key.extend(Some(*byte).filter(|_| self.key.len() < MAX_KEY));
                    // PHP drops any number of leading blanks, and Rack brackets.
                    if matches!(&self.key[..], b"+" | b" " | b"%20" | b"[" | b"]") {
                        self.key.clear();
                    }
                    at += 1;
                }
            }
        }
        Ok(window.len())
    }
}
