//! Reads `cors`.

use url::Url;

use super::headers;
use super::reader::{Node, Reader};
use crate::config::model::Cors;

pub const FIELDS: [&str; 4] = ["origins", "credentials", "expose_headers", "max_age"];

pub fn read(reader: &mut Reader, node: &Node) -> Option<Cors> {
    let fields = reader.fields(node, "`cors`", &FIELDS)?;
    let credentials = reader.flag(fields.get("credentials")).unwrap_or(false);
    let exposed = fields.get("expose_headers").map(|node| reader.list(node, "header names")).unwrap_or_default();
    let expose_headers = exposed.iter().filter_map(|node| headers::name(reader, node)).collect();
    let max_age = reader.integer(fields.get("max_age"), "`max_age` in seconds", 0..=u32::MAX.into()).unwrap_or(600);
    let origins = reader.required(node, fields, "origins")?;
    let origins = reader.one_or_more(origins, "origin").iter().filter_map(|node| {
        let text = reader.text(node, "an origin")?;
        reader.accept(node, origin(text, credentials))
    });
    Some(Cors { origins: origins.collect(), credentials, expose_headers, max_age })
}

/// The origin as browsers send it: lower case, with no default port and no slash.
fn origin(text: &str, credentials: bool) -> Result<String, String> {
    if text == "*" {
        let refusal = "`*` with `credentials` would let every site act as the signed-in user; list the origins";
        return if credentials { Err(refusal.into()) } else { Ok(text.into()) };
    }
    let invalid = || {
        format!("`{text}` is not an origin; write `https://app.example.com` or `https://*.example.com`, with no path")
    };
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
