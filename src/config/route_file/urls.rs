//! Reads a backend's address.

use serde_json::{Value, json};
use url::{Host, Url};

use super::reader::{Node, Reader};
use super::schema::described;
use super::variables::Offline;
use crate::config::model::Backend;

pub const DESCRIPTION: &str = "An address. A path in it goes before every request's path.";
const SHAPE: &str =
    "a backend's URL looks like `http://host:port`, `https://host/prefix` or `srv+http://_app._tcp.example`";
/// RFC 1035's bounds, in characters.
const MAX_LABEL: usize = 63;
const MAX_NAME: usize = 253;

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
    #[error("an `srv+` URL has no port, since the SRV records give the ports")]
    SrvPort,
    #[error("an `srv+` URL has the name of SRV records, not an IP address; for an address, leave out `srv+`")]
    SrvAddress,
    #[error("an `srv+` URL needs a DNS name with a domain, such as `_app._tcp.example` or `app.service.consul`")]
    SrvName,
}

pub fn schema() -> Value {
    described(DESCRIPTION, json!({ "type": "string", "pattern": r"^((srv\+)?https?://|\$\{env:)" }))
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
    if Backend::srv_name(&url).is_some() { check_srv(&url) } else { check_http(url) }
}

/// Returns it with its host and path as an `http` URL would have them.
fn check_srv(url: &Url) -> Result<Url, UrlError> {
    let (_, rest) = url.as_str().split_once('+').ok_or(UrlError::NotHttp)?;
    let plain = check_http(Url::parse(rest)?)?;
    let Some(Host::Domain(name)) = plain.host() else { return Err(UrlError::SrvAddress) };
    if url.port().is_some() {
        return Err(UrlError::SrvPort);
    }
    let is_label = |label: &str| {
        (1..=MAX_LABEL).contains(&label.len())
            && !label.starts_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let url = Url::parse(&format!("srv+{plain}"))?;
    let has_domain = Backend::addressed_as(&url).scheme() == plain.scheme();
    let is_name = name.trim_end_matches('.').len() <= MAX_NAME && name.split_terminator('.').all(is_label);
    if has_domain && is_name { Ok(url) } else { Err(UrlError::SrvName) }
}

fn check_http(url: Url) -> Result<Url, UrlError> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::route_file;

    #[test]
    fn an_srv_url_is_read_as_an_http_one_is() {
        assert_eq!(parse(" SRV+HTTPS://_App._TCP.Example ").unwrap().as_str(), "srv+https://_app._tcp.example/");
        assert_eq!(parse("srv+http://a.test./x/../v 1").unwrap().as_str(), "srv+http://a.test./v%201");
    }

    #[test]
    fn the_step_of_explain_names_the_records_and_no_variables_value() {
        let text = r#"{ "backends": { "a": { "urls": ["srv+http://_a._tcp.test/v1", "http://b.test", "${env:C}"] },
                                      "b": "http://b.test" } }"#;
        let variables = |name: &str| (name == "C").then(|| "srv+http://_c._tcp.test".into());
        let Ok(file) = route_file::parse(text.as_bytes(), &variables) else { panic!("a bad route file") };
        let step = "addresses come from the SRV records of _a._tcp.test and ${env:C}; not looked up in a dry run";
        assert_eq!(file.backends.iter().map(Backend::discovery_step).collect::<Vec<_>>(), [Some(step.into()), None]);
    }
}
