//! What is wrong with a file, and where.

use std::fmt::{self, Write};
use std::sync::Arc;

use serde::Serialize;

use crate::config::model::path_of_file;

/// Past this many, problems are only counted.
pub const MAX_PROBLEMS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Problem {
    /// The file's name, if the routes are a directory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<Arc<str>>,
    pub line: usize,
    pub column: usize,
    pub message: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct Problems {
    pub list: Vec<Problem>,
    /// How many more were found than `list` holds.
    pub omitted: usize,
}

impl Problems {
    pub fn at(line: usize, column: usize, message: impl Into<String>) -> Self {
        Self { list: vec![Problem { file: None, line, column, message: printable(&message.into()) }], omitted: 0 }
    }

    pub fn in_file(mut self, name: Option<&Arc<str>>) -> Self {
        self.list.iter_mut().for_each(|problem| problem.file = name.cloned());
        self
    }

    /// One `name:line:column: error: ...` line a problem. The file's text is never quoted
    /// whole, because it may hold passwords and this goes to the log.
    pub fn render(&self, source_name: &str) -> String {
        let mut text = String::new();
        for Problem { file, line, column, message } in &self.list {
            let path = path_of_file(source_name, file.as_deref());
            let _ = writeln!(text, "{path}:{line}:{column}: error: {message}");
        }
        if self.omitted > 0 {
            let _ = writeln!(text, "{source_name}: and {} more errors", self.omitted);
        }
        text.trim_end().into()
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render("route file"))
    }
}

impl std::error::Error for Problems {}

/// Keeps a file's text from moving a terminal's cursor or flooding a log.
pub fn printable(text: &str) -> String {
    const MAX_CHARS: usize = 600;
    let mut shown = String::new();
    for (count, c) in text.chars().enumerate() {
        match c {
            _ if count == MAX_CHARS => return shown + "...",
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}

/// Turns byte offsets into lines and columns.
pub struct Lines<'t> {
    text: &'t str,
    starts: Vec<usize>,
}

impl<'t> Lines<'t> {
    pub fn new(text: &'t str) -> Self {
        let starts = std::iter::once(0).chain(memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1));
        Self { text, starts: starts.collect() }
    }

    pub fn line(&self, offset: usize) -> usize {
        self.starts.partition_point(|start| *start <= offset)
    }

    pub fn column(&self, offset: usize) -> usize {
        let start = self.starts.get(self.line(offset).saturating_sub(1)).copied().unwrap_or(0);
        self.text.get(start..offset).map_or(0, |before| before.chars().count()) + 1
    }
}

/// The known name that `word` is most likely a slip for.
pub fn closest<'k>(word: &str, known: impl IntoIterator<Item = &'k str>) -> Option<&'k str> {
    const MAX_WORD: usize = 100;
    const MAX_CANDIDATES: usize = 1000;
    if word.len() > MAX_WORD {
        return None;
    }
    let plain = |text: &str| text.to_lowercase().replace(['_', '-', ' '], "");
    let word = plain(word);
    let distances = known.into_iter().take(MAX_CANDIDATES).filter_map(|name| {
        let candidate = plain(name);
        let distance = strsim::osa_distance(&word, &candidate);
        let is_part = word.len().min(candidate.len()) >= 4 && (candidate.contains(&word) || word.contains(&candidate));
        (distance <= candidate.len().div_ceil(3) || is_part).then_some((distance, name))
    });
    distances.min().map(|(_, name)| name)
}

/// The likely fix for `word`: the name it is close to, else the names to choose from.
pub fn likely_fix(word: &str, known: &[&str]) -> String {
    match closest(word, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("expected one of `{}`", known.join("`, `")),
    }
}
