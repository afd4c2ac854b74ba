//! Splits NDJSON into lines as it arrives.

use super::{BodyError, MAX_BODY, without_mark};

/// The first line with text in it. Only this one is awaited, so that the others can stream.
pub fn first(start: &[u8]) -> Result<Option<&[u8]>, BodyError> {
    let text = without_mark(start).trim_ascii_start();
    let line = text.split(|byte| *byte == b'\n').next().unwrap_or_default();
    if start.len() - text.len() + line.len() >= MAX_BODY {
        return Err(BodyError::TooLarge);
    }
    Ok(Some(line).filter(|line| !line.is_empty()))
}

#[derive(Default)]
pub struct Lines {
    /// How much of the window is known to have no line end.
    searched: usize,
}

impl Lines {
    /// Adds the whole lines of `window` that have text, and returns how many bytes they take.
    pub fn scan<'w>(&mut self, window: &'w [u8], is_end: bool, lines: &mut Vec<&'w [u8]>) -> Result<usize, BodyError> {
        let last_end = memchr::memrchr(b'\n', &window[self.searched..]).map(|at| self.searched + at + 1);
        let passed = if is_end { window.len() } else { last_end.unwrap_or(0) };
        self.searched = window.len() - passed;
        lines.extend(
            window[..passed].split(|byte| *byte == b'\n').filter(|it| !without_mark(it).trim_ascii().is_empty()),
        );
        if self.searched >= MAX_BODY || lines.iter().any(|line| line.len() >= MAX_BODY) {
            return Err(BodyError::TooLarge);
        }
        Ok(passed)
    }
}
