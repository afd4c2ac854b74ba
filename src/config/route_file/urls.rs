//! Reads a backend's address.

use serde_json::{Value, json};
use url::Url;

use super::reader::{Node, Reader};
use super::schema::described;

pub const DESCRIPTION: &str = "An address. A path in it goes before every request's path.";
const SHAPE: &str = "a backend's URL looks like `http://host:port` or `https://host/prefix`";

/// No message repeats the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum UrlError {
    #[error("invalid URL ({0}); {SHAPE}")]
    Syntax(#[from] url::ParseError),
    #[error("{SHAPE}")]
    NotHttp,
    #[error("a backend's URL has no user or password; send credentials with `request_headers`")]
    Credentials,
    #[error("a backend's URL has no query or fragment")]
    QueryOrFragment,
    #[error("invalid host or path (variables are not expanded); {SHAPE}")]
    HostOrPath,
}

pub fn schema() -> Value {
    described(DESCRIPTION, json!({ "type": "string", "pattern": "^https?://" }))
}

pub fn read(reader: &mut Reader, node: &Node) -> Option<Url> {
    let text = reader.text(node, "a URL")?;
    reader.accept(node, parse(text))
}

pub fn parse(text: &str) -> Result<Url, UrlError> {
    let url = Url::parse(text.trim())?;
    if !matches!(url.scheme(), "http" | "https") || !url.has_host() || url.port() == Some(0) {
        return Err(UrlError::NotHttp);
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(UrlError::Credentials);
    }
    if url.query().is_some() || url.fragment().is_some() {
        return Err(UrlError::QueryOrFragment);
    }
    if url.as_str().parse::<http::Uri>().is_err() || url.host_str().is_some_and(|host| host.contains(['$', '{'])) {
        return Err(UrlError::HostOrPath);
    }
    Ok(url)
}
