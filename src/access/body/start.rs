//! How much of a body conditions read before it is forwarded.

use bytes::Bytes;
use http::HeaderMap;

use super::format::{Format, is_compressed};
use super::opening::{COMPRESSED_START, is_only_gzip};
use super::{MAX_BODY, opens_as_json, without_mark};

/// An opening is looked at again after each of this many bytes, and then only as it doubles.
const EAGER_BYTES: usize = 256;

/// The part of a body that has been read.
#[derive(Default)]
pub struct Start {
    pub bytes: Bytes,
    pub is_whole: bool,
}

pub struct StartReader {
    goal: Goal,
    /// How many bytes it has been shown.
    seen: usize,
}

enum Goal {
    /// At least this many bytes.
    Bytes(usize),
    FirstLine {
        has_text: bool,
    },
    Opening {
        next_look: usize,
    },
}

impl StartReader {
    /// For conditions. Nothing is read of a body that its headers already refuse.
    pub fn new(headers: &HeaderMap, declared_length: u64) -> Self {
        let goal = match Format::of(headers) {
            Format::Other if is_only_gzip(headers) => Goal::Bytes(COMPRESSED_START),
            _ if is_compressed(headers) => Goal::Bytes(0),
            Format::Json | Format::Form if declared_length > MAX_BODY as u64 => Goal::Bytes(0),
            Format::Json | Format::Form | Format::Multipart => return Self::whole(),
            Format::Lines => Goal::FirstLine { has_text: false },
            Format::Other => Goal::Opening { next_look: 0 },
        };
        Self { goal, seen: 0 }
    }

    /// For all of a body, unless it is too large.
    pub fn whole() -> Self {
        Self { goal: Goal::Bytes(MAX_BODY + 1), seen: 0 }
    }

    /// Is shown all that has arrived, each time more does.
    pub fn has_enough(&mut self, bytes: &[u8]) -> bool {
        let seen = std::mem::replace(&mut self.seen, bytes.len());
        let is_reached = match &mut self.goal {
            Goal::Bytes(count) => bytes.len() >= *count,
            // The first three bytes may be a byte-order mark, which is no text.
            Goal::FirstLine { .. } if bytes.len() < 3 => {
                self.seen = 0;
                false
            }
            Goal::FirstLine { has_text } => {
                let new = if seen == 0 { without_mark(bytes) } else { &bytes[seen..] };
                let new = if *has_text { new } else { new.trim_ascii_start() };
                *has_text |= !new.is_empty();
                new.contains(&b'\n')
            }
            Goal::Opening { next_look } if bytes.len() < *next_look => false,
            Goal::Opening { next_look } => {
                *next_look = if bytes.len() < EAGER_BYTES { 0 } else { bytes.len() * 2 };
                let is_json = opens_as_json(bytes);
                if is_json == Some(true) {
                    self.goal = Self::whole().goal;
                }
                is_json == Some(false)
            }
        };
        is_reached || bytes.len() > MAX_BODY
    }
}
