//! Reads `cors`.

use std::time::Duration;

use serde_json::Value;
use url::Url;

use super::headers;
use super::kinds::{Custom, Defaulted, Flag, Time, custom, flag, seconds};
use super::reader::{Node, Reader};
use super::schema::{self, described, one_or_more};
use super::table::{Table, table};
use super::variables::Offline;
use crate::config::model::Cors;

table! {
    struct CorsFields {
        origins: Custom = custom(
            "origins",
            "Origins, exact or like https://*.example.com.",
            || one_or_more(described("An origin.", schema::text())),
        )
        .required(),
        credentials: Defaulted<Flag> = flag("credentials", "Let pages send cookies.").or(false),
        expose_headers: Custom =
            custom("expose_headers", "More reply headers that pages may read.", headers::names_schema),
        max_age: Defaulted<Time> =
            seconds("max_age", "How long a browser keeps a preflight's answer.").or(Duration::from_secs(600)),
    }
}

#[derive(Debug, thiserror::Error)]
enum OriginError {
    #[error("`*` with `credentials` would let every site act as the signed-in user; list the origins")]
    AnyWithCredentials,
    #[error("`{0}` is not an origin; write `https://app.example.com` or `https://*.example.com`, with no path")]
    Invalid(String),
}

/// The gateway's own reply headers, which pages may always read.
const ALWAYS_EXPOSED: [&str; 7] = [
    "X-Trace-ID",
    "X-RateLimit-Limit",
    "X-RateLimit-Remaining",
    "X-RateLimit-Reset",
    "Retry-After",
    "X-Fallback",
    "WWW-Authenticate",
];

pub fn schema() -> Value {
    CorsFields::schema()
}

pub fn read(reader: &mut Reader, node: &Node) -> Option<Cors> {
    let fields = CorsFields::read(reader, node, "`cors`")?;
    let credentials = fields.credentials.read(reader);
    let exposed = fields.expose_headers.node.map(|node| reader.list(node, "header names")).unwrap_or_default();
    let exposed: Vec<_> = exposed.iter().filter_map(|node| headers::name(reader, node)).collect();
    let exposed: Vec<_> = ALWAYS_EXPOSED.into_iter().chain(exposed.iter().map(|name| name.as_str())).collect();
    let expose_headers = exposed.join(", ").try_into().ok()?;
    let max_age = fields.max_age.read(reader).as_secs();
    let origins = reader.one_or_more(fields.origins.node?, "origin").iter().filter_map(|node| {
        let written = reader.text(node, "an origin")?;
        let filled = reader.fill(node, written, Offline::AsUrl)?;
        reader.accept(node, origin(&filled, written, credentials))
    });
    Some(Cors { origins: origins.collect(), credentials, expose_headers, max_age })
}

/// The origin as browsers send it: lower case, with no default port and no slash.
fn origin(text: &str, written: &str, credentials: bool) -> Result<String, OriginError> {
    if text == "*" {
        return if credentials { Err(OriginError::AnyWithCredentials) } else { Ok(text.into()) };
    }
    let invalid = || OriginError::Invalid(written.into());
    let concrete = text.replacen("://*.", "://", 1);
    let url = Url::parse(&concrete).map_err(|_| invalid())?;
    let host = url.host_str().filter(|host| !host.contains('*')).ok_or_else(invalid)?;
    let has_more =
        !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() || text.contains('@');
    if has_more {
        return Err(invalid());
    }
    let wildcard = if concrete == text { "" } else { "*." };
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    Ok(format!("{}://{wildcard}{}{port}", url.scheme(), host.to_ascii_lowercase()))
}
