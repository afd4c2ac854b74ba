//! Where something is written.

use std::{fmt, sync::Arc};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileLine {
    /// The file's name, if the routes are a directory.
    pub file: Option<Arc<str>>,
    pub number: usize,
}

impl FileLine {
    /// Such as `invariants.json:3`. `source` is as for [`path_of_file`].
    pub fn place_in(&self, source: &str) -> String {
        format!("{}:{}", path_of_file(source, self.file.as_deref()), self.number)
    }
}

impl fmt::Display for FileLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.number)?;
        self.file.iter().try_for_each(|file| write!(f, " of {file}"))
    }
}

/// What a terminal or an editor can open: `source` is the route file, or the directory that has `file`.
pub fn path_of_file(source: &str, file: Option<&str>) -> String {
    file.map_or_else(|| source.into(), |file| format!("{}/{file}", source.trim_end_matches('/')))
}
