//! `NAME_FILE`: a secret that is mounted as a file, in place of the variable `NAME`.

use std::fs::File;
use std::io::{self, Read};

const MAX_BYTES: u64 = 64 << 10;
pub const SUFFIX: &str = "_FILE";

/// No text holds the content, nor the path, which may be the secret itself given by mistake.
#[derive(Debug, thiserror::Error)]
pub enum SecretFileError {
    #[error("{name}{SUFFIX}: cannot read the file: {cause}")]
    Unreadable { name: String, cause: io::Error },
    #[error("{0}{SUFFIX}: the file is empty")]
    Empty(String),
    #[error("{0}{SUFFIX}: the file is larger than {kib} KiB", kib = MAX_BYTES >> 10)]
    TooLarge(String),
}

/// Where the value of a variable came from.
pub enum Found {
    Variable(String),
    /// The file was not read.
    VariableBesideFile(String),
    File(String),
}

impl Found {
    pub fn into_value(self) -> String {
        match self {
            Self::Variable(value) | Self::VariableBesideFile(value) | Self::File(value) => value,
        }
    }
}

/// The process's own variable. An empty one counts as unset.
pub fn process_variable(name: &str) -> Option<String> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(|value| value.to_string_lossy().into_owned())
}

/// `given` is the value of `name` itself, which wins.
pub fn find(
    name: &str,
    given: Option<String>,
    variable: &dyn Fn(&str) -> Option<String>,
) -> Result<Option<Found>, SecretFileError> {
    Ok(match (given, variable(&format!("{name}{SUFFIX}"))) {
        (Some(value), None) => Some(Found::Variable(value)),
        (Some(value), Some(_)) => Some(Found::VariableBesideFile(value)),
        (None, Some(path)) => Some(Found::File(read(name, &path)?)),
        (None, None) => None,
    })
}

pub fn both_are_set(name: &str) -> String {
    format!("{name} and {name}{SUFFIX} are both set; {name} is used")
}

fn read(name: &str, path: &str) -> Result<String, SecretFileError> {
    let mut text = String::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_string(&mut text));
    let length = read.map_err(|cause| SecretFileError::Unreadable { name: name.into(), cause })?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(&text);
    match text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(text) {
        _ if length as u64 > MAX_BYTES => Err(SecretFileError::TooLarge(name.into())),
        value if value.trim().is_empty() => Err(SecretFileError::Empty(name.into())),
        value => Ok(value.into()),
    }
}
