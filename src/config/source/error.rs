//! Why a source cannot be named or read. No text holds a secret.

use std::time::Duration;

use super::local::LocalError;
use crate::{
    google::{self, TokenError},
    outbound::CallError,
};

/// Why a setting does not name a [`Source`](super::Source).
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ParseSourceError {
    #[error("not a URL: {0}")]
    Url(url::ParseError),
    #[error("expected // after http: or https:")]
    Slashes,
    #[error("expected file:///absolute/path")]
    File,
    #[error("expected gs://bucket/object")]
    Storage,
    #[error("expected firestore://project/collection/document")]
    Firestore,
    #[error("expected a path, http(s)://, gs:// or firestore://, not {0}://")]
    Scheme(String),
}

/// A source that gave no route file.
#[derive(Debug, thiserror::Error)]
#[error("cannot read {location}: {cause}")]
pub struct ReadError {
    /// The source, as a log may show it.
    pub(super) location: String,
    pub(super) cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("{}", google::NOT_BUILT)]
    NotBuilt,
    #[error("no answer in {} s", .0.as_secs())]
    TimedOut(Duration),
    #[error("no answer yet")]
    NoAnswerYet,
    #[error(transparent)]
    Local(#[from] LocalError),
    #[error(transparent)]
    Token(#[from] TokenError),
    #[error("bad emulator address: {0}")]
    Emulator(url::ParseError),
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("the server redirects from HTTPS to plaintext")]
    InsecureRedirect,
    #[error("more than {limit} redirects")]
    TooManyRedirects { limit: usize },
    #[error("the reply is not a Firestore document: {0}")]
    NotFirestore(serde_json::Error),
    #[error("the document needs a string field `config` that holds the route file")]
    NoConfigField,
}
