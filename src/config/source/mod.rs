//! Where the route file comes from: a path, a URL, Cloud Storage or Firestore.

mod error;
pub mod local;
mod reader;

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use url::Url;

pub use error::{ParseSourceError, ReadError};
pub use reader::{Emulators, Reader};

/// What `ROUTE_CONFIG_PATH` names.
#[derive(Clone, PartialEq)]
pub enum Source {
    File(PathBuf),
    Http(Url),
    Storage {
        bucket: String,
        object: String,
    },
    /// `document` is a collection and an id, repeated for a subcollection.
    Firestore {
        project: String,
        document: String,
    },
}

impl Source {
    /// The default of `ROUTE_CONFIG_POLL`.
    pub fn usual_poll(&self) -> Duration {
        Duration::from_secs(if self.is_local() { 1 } else { 30 })
    }

    pub fn is_local(&self) -> bool {
        matches!(self, Source::File(_))
    }
}

impl FromStr for Source {
    type Err = ParseSourceError;

    fn from_str(text: &str) -> Result<Self, ParseSourceError> {
        let Some((scheme, rest)) = text.split_once("://") else {
            // As a path, a mistyped URL would be logged with its password.
            let is_url = Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
            return if is_url { Err(ParseSourceError::Slashes) } else { Ok(Source::File(text.into())) };
        };
        let (first, path) = rest.split_once('/').unwrap_or((rest, ""));
        match scheme.to_ascii_lowercase().as_str() {
            "http" | "https" => Url::parse(text).map(Source::Http).map_err(ParseSourceError::Url),
            "file" => Url::parse(text)
                .ok()
                .and_then(|url| url.to_file_path().ok())
                .map(Source::File)
                .ok_or(ParseSourceError::File),
            "gs" if first.is_empty() || path.is_empty() => Err(ParseSourceError::Storage),
            "gs" => Ok(Source::Storage { bucket: first.into(), object: path.into() }),
            "firestore" if first.is_empty() || !names_a_document(path) => Err(ParseSourceError::Firestore),
            "firestore" => Ok(Source::Firestore { project: first.into(), document: path.into() }),
            _ => Err(ParseSourceError::Scheme(scheme.into())),
        }
    }
}

fn names_a_document(path: &str) -> bool {
    let segments = || path.split('/');
    segments().count().is_multiple_of(2) && segments().all(|name| !matches!(name, "" | "." | ".."))
}

/// Fit for a log: a URL loses its user, password and query, any of which may be a secret.
impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Source::File(path) => path.display().fmt(out),
            Source::Http(url) => write!(out, "{}{}", url.origin().ascii_serialization(), url.path()),
            Source::Storage { bucket, object } => write!(out, "gs://{bucket}/{object}"),
            Source::Firestore { project, document } => {
                write!(out, "firestore://{project}/{document}")
            }
        }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_source_is_recognised() {
        assert_eq!("a/b.json".parse(), Ok(Source::File("a/b.json".into())));
        assert_eq!("file:///a%20b".parse(), Ok(Source::File("/a b".into())));
        assert_eq!(
            "gs://b/dir/o.json".parse(),
            Ok(Source::Storage { bucket: "b".into(), object: "dir/o.json".into() })
        );
        assert_eq!(
            "firestore://p/c/d/sub/e".parse(),
            Ok(Source::Firestore { project: "p".into(), document: "c/d/sub/e".into() })
        );
    }

    #[test]
    fn a_file_is_polled_each_second_and_a_remote_source_twice_a_minute() {
        let seconds = |text: &str| text.parse::<Source>().unwrap().usual_poll().as_secs();
        assert_eq!(["r.json", "https://h/r.json", "gs://b/o", "firestore://p/c/d"].map(seconds), [1, 30, 30, 30]);
    }

    #[test]
    fn an_incomplete_address_is_refused() {
        for text in
            ["gs://b", "gs:///o", "firestore://p/c", "firestore://p/c/", "s3://b/o", "http://", "http:/u:pw@h/r"]
        {
            assert!(text.parse::<Source>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_url_is_shown_without_its_secrets() {
        let source: Source = "https://me:pw@host:8443/routes.json?signature=s".parse().unwrap();
        assert_eq!(format!("{source} {source:?}"), ["https://host:8443/routes.json"; 2].join(" "));
    }
}
