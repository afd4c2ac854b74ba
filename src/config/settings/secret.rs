//! A setting that is a secret.

use std::fmt;

use crate::config::secret_file::{self, Found, SecretFileError};

/// A value that must stay out of logs and error messages.
#[derive(Clone, PartialEq)]
pub struct Secret(String);

impl Secret {
    /// Fills `secret` from the file of the setting `name`, unless it is set. Returns what to warn of.
    pub fn or_from_file(secret: &mut Option<Self>, name: &str) -> Result<Option<String>, SecretFileError> {
        let found = secret_file::find(name, secret.take().map(|secret| secret.0), &secret_file::process_variable)?;
        let warning = matches!(found, Some(Found::VariableBesideFile(_))).then(|| secret_file::both_are_set(name));
        *secret = found.map(|found| found.into_value().into());
        Ok(warning)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    /// Secrets mounted from files often end in a newline, which no header could carry.
    fn from(value: String) -> Self {
        Self(value.trim().to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}
