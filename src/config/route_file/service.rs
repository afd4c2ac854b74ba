//! Reads the address and the secret of a service that the gateway asks. No message repeats either.

use url::Url;

use super::reader::{Node, Reader};
use super::variables::Offline;
use crate::config::settings::Secret;

pub fn service_url(reader: &mut Reader, node: &Node) -> Option<Url> {
    let text = &*reader.filled_text(node, "a URL")?;
    let url =
        Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && !text.contains(['{', '}']));
    url.or_else(|| reader.reject(node, "expected an http:// or https:// URL, with no placeholder"))
}

pub fn secret(reader: &mut Reader, node: &Node, what: &str) -> Option<Secret> {
    match node {
        Node::StringLit(text) if !text.value.is_empty() => {
            reader.fill(node, &text.value, Offline::Unfilled).map(Into::into)
        }
        _ => reader.reject(node, format!("expected {what} as text in quotes")),
    }
}
