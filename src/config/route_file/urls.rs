//! Reads a backend's address.

use serde_json::{Value, json};
use url::Url;

use super::reader::{Node, Reader};
use super::schema::described;
use super::variables::Offline;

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
    #[error("invalid host or path (a variable is written `${{env:NAME}}`); {SHAPE}")]
    HostOrPath,
}

pub fn schema() -> Value {
    described(DESCRIPTION, json!({ "type": "string", "pattern": r"^(https?://|\$\{env:)" }))
}

pub struct Address {
    pub url: Url,
    /// As the file has it, if it holds a variable.
    pub unfilled: Option<String>,
}

pub fn read(reader: &mut Reader, node: &Node) -> Option<Address> {
    let written = reader.text(node, "a URL")?;
    let filled = reader.fill(node, written, Offline::AsUrl)?;
    let parsed = parse(&filled).map_err(|why| match why {
        _ if filled == written && written.contains("${") => UrlError::HostOrPath,
        why => why,
    });
    Some(Address { url: reader.accept(node, parsed)?, unfilled: (filled != written).then(|| written.into()) })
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
