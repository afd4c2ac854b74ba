//! Reads the route file's bytes from its source.

use std::io;
use std::time::Duration;

use http::header::{AUTHORIZATION, CACHE_CONTROL, LOCATION};
use http::{HeaderMap, StatusCode};
use tokio::task::spawn_blocking;
use url::Url;

use super::Source;
use super::error::{Cause, ReadError};
use super::local::{self, LocalError};
use crate::config::route_file::{Document, MAX_BYTES, Syntax};
use crate::google::{self, AccessTokens};
use crate::outbound::{self, CallError, encode_segment};

const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REDIRECTS: usize = 5;

/// Stand-ins for Google's services, reached in plaintext and without credentials.
#[derive(Clone, Default)]
pub struct Emulators {
    pub storage: Option<String>,
    pub firestore: Option<String>,
}

/// Fetches the route file from one source, within a size and a time limit.
pub struct Reader {
    source: Source,
    emulators: Emulators,
    tokens: AccessTokens,
}

impl Reader {
    pub fn new(source: Source, emulators: Emulators) -> Result<Self, ReadError> {
        let needs_credentials = match source {
            Source::Storage { .. } => emulators.storage.is_none(),
            Source::Firestore { .. } => emulators.firestore.is_none(),
            Source::File(_) | Source::Http(_) => false,
        };
        if needs_credentials && !cfg!(feature = "gcp") {
            return Err(ReadError { location: source.to_string(), cause: Cause::NotBuilt });
        }
        Ok(Reader { source, emulators, tokens: AccessTokens::default() })
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    /// Always the whole content: size and time of change say nothing about a swapped symlink or
    /// two edits within a second. The error holds no secret.
    pub async fn fetch(&self) -> Result<Document, ReadError> {
        tokio::time::timeout(FETCH_TIMEOUT, self.read())
            .await
            .unwrap_or(Err(Cause::TimedOut(FETCH_TIMEOUT)))
            .map_err(|cause| self.error(cause))
    }

    /// As [`Reader::fetch`], for a caller that cannot wait as long.
    pub async fn fetch_within(&self, limit: Duration) -> Result<Document, ReadError> {
        tokio::time::timeout(limit, self.fetch()).await.unwrap_or_else(|_| Err(self.error(Cause::NoAnswerYet)))
    }

    fn error(&self, cause: Cause) -> ReadError {
        ReadError { location: self.source.to_string(), cause }
    }

    async fn read(&self) -> Result<Document, Cause> {
        let (name, bytes) = match &self.source {
            Source::File(path) => {
                let path = path.clone();
                let read = spawn_blocking(move || local::read(&path)).await;
                return Ok(read.map_err(|cause| LocalError::Io(io::Error::other(cause)))??);
            }
            Source::Http(url) => (url.path(), self.download(url.clone(), HeaderMap::new()).await?),
            Source::Storage { bucket, object } => {
                let path = format!("storage/v1/b/{}/o/{}?alt=media", encode_segment(bucket), encode_segment(object));
                (&**object, self.ask_google("storage", self.emulators.storage.as_deref(), &path).await?)
            }
            Source::Firestore { project, document } => {
                let path = format!(
                    "v1/projects/{}/databases/(default)/documents/{}",
                    encode_segment(project),
                    document.split('/').map(encode_segment).collect::<Vec<_>>().join("/"),
                );
                let emulator = self.emulators.firestore.as_deref();
                ("", config_field(&self.ask_google("firestore", emulator, &path).await?)?)
            }
        };
        Ok(Document::File(Syntax::of(name), bytes.into()))
    }

    async fn ask_google(&self, service: &str, emulator: Option<&str>, path: &str) -> Result<Vec<u8>, Cause> {
        let mut headers = HeaderMap::new();
        let origin = match emulator {
            Some(host) => google::emulator_url(host),
            None => {
                headers.insert(AUTHORIZATION, self.tokens.header().await?);
                format!("https://{service}.googleapis.com")
            }
        };
        let url = Url::parse(&format!("{origin}/{path}")).map_err(Cause::Emulator)?;
        self.download(url, headers).await
    }

    /// `credentials` go to the first URL only, never after a redirect.
    async fn download(&self, mut url: Url, mut credentials: HeaderMap) -> Result<Vec<u8>, Cause> {
        for _ in 0..=MAX_REDIRECTS {
            let request = outbound::client(&url).get(url.clone()).headers(std::mem::take(&mut credentials));
            let reply = request.header(CACHE_CONTROL, "no-cache").send().await.map_err(CallError::from)?;
            let location = reply.headers().get(LOCATION).and_then(|location| url.join(location.to_str().ok()?).ok());
            match (reply.status(), location) {
                (StatusCode::OK, _) => return Ok(outbound::read_body(reply, MAX_BYTES).await?),
                (status, Some(next)) if status.is_redirection() => {
                    if url.scheme() == "https" && next.scheme() != "https" {
                        return Err(Cause::InsecureRedirect);
                    }
                    url = next;
                }
                (status, _) => return Err(CallError::Status(status).into()),
            }
        }
        Err(Cause::TooManyRedirects { limit: MAX_REDIRECTS })
    }
}

fn config_field(document: &[u8]) -> Result<Vec<u8>, Cause> {
    let document: serde_json::Value = serde_json::from_slice(document).map_err(Cause::NotFirestore)?;
    match document.pointer("/fields/config/stringValue").and_then(|text| text.as_str()) {
        Some(text) => Ok(text.into()),
        None => Err(Cause::NoConfigField),
    }
}
