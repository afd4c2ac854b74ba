//! Placeholders in header edits that will not be filled in. No message quotes a whole value, which may be a secret.

use super::conditions::never_has_value;
use super::{Suspicion, WarningKind};
use crate::config::model::{HeaderTemplate, Piece, Rule};
use crate::header_list::has_prefix;

/// How a placeholder with a place, or for a header, begins.
const STARTS: [&str; 7] = ["claim.", "claims.", "path.", "query.", "header.", "body.", "x-"];

pub fn about(rule: &Rule) -> Vec<Suspicion> {
    let mut found = Vec::new();
    for (name, template) in &rule.request_headers.set {
        let has_stray_braces = match template {
            HeaderTemplate::Fixed(value) => looks_like_placeholder(&String::from_utf8_lossy(value.as_bytes()), rule),
            HeaderTemplate::Pieces(pieces) => {
                pieces.iter().any(|piece| matches!(piece, Piece::Text(text) if looks_like_placeholder(text, rule)))
            }
        };
        if has_stray_braces {
            let message = format!(
                "the braces in the request header `{name}` are no placeholder, and are sent as they are; \
                 write one as `{{{{claim.email}}}}`, `{{{{path.id}}}}` or `{{{{X-User-ID}}}}`"
            );
            found.push((WarningKind::LiteralPlaceholder, message));
        }
        if let Some(why) = template.fields().find_map(|field| never_has_value(rule, field)) {
            let message = format!("the request header `{name}` is never sent, as a placeholder has no value: {why}");
            found.push((WarningKind::EmptyPlaceholder, message));
        }
    }
    for (name, value) in &rule.response_headers.set {
        if looks_like_placeholder(&String::from_utf8_lossy(value.as_bytes()), rule) {
            let message = format!("`response_headers` has no placeholders, so `{name}` is sent with its braces");
            found.push((WarningKind::ResponsePlaceholder, message));
        }
    }
    found
}

/// JSON has braces too, but a quote or nothing comes next in it.
fn looks_like_placeholder(text: &str, rule: &Rule) -> bool {
    let is_field = |inner: &str| {
        STARTS.iter().any(|start| has_prefix(inner, start))
            || rule.segments.iter().any(|segment| segment.name() == Some(inner))
    };
    let mut is_second_brace = false;
    text.split('{').skip(1).any(|rest| {
        let inner = rest.split('}').next().unwrap_or_default().trim();
        let is_doubled = std::mem::replace(&mut is_second_brace, rest.is_empty());
        !inner.is_empty() && !inner.starts_with('"') && (is_doubled || is_field(inner))
    })
}
