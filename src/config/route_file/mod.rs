//! Loads the route file. Loading is strict, because a mistyped field would open a route.
//!
//! Each object declares its fields in a `table!`, beside the code that reads them. The known names,
//! bounds, choices and defaults, and the JSON Schema, all come from those tables.

mod access;
mod backend_settings;
mod backends;
mod conditions;
mod cors;
mod credentials;
mod defaults;
mod fallback;
#[cfg(test)]
pub mod fixtures;
mod headers;
mod issuer;
mod issuers;
mod kinds;
mod limits;
mod methods;
mod patterns;
pub mod problems;
pub mod reader;
mod rewrite;
mod routing;
mod rule;
mod schema;
mod sections;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod urls;

pub use issuers::DefaultIssuer;
pub use problems::Problems;
pub use sections::schema;
pub use text::MAX_BYTES;

use self::reader::{Node, Reader};
use super::model::RouteFile;

/// Reads a route file. `env` looks up the `BACKEND_<NAME>_URL` variables.
pub fn parse(bytes: &[u8], env: &dyn Fn(&str) -> Option<String>) -> Result<RouteFile, Problems> {
    parse_beside(None, bytes, env)
}

/// As [`parse`], for a gateway whose settings may describe an issuer too.
pub fn parse_beside(
    default: DefaultIssuer,
    bytes: &[u8],
    env: &dyn Fn(&str) -> Option<String>,
) -> Result<RouteFile, Problems> {
    let text = text::decode(bytes)?;
    let root = text::parse_tree(&text)?;
    let mut reader = Reader::new(&text);
    let file = sections::read(&mut reader, &root, env, default).unwrap_or_default();
    reader.finish(file)
}

/// Whether the file is readable JSON with no `backends`, which leaves them all to the environment.
pub fn leaves_backends_to_environment(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(bytes) else { return false };
    matches!(text::parse_tree(&text), Ok(Node::Object(root)) if root.get(sections::BACKENDS.name).is_none())
}
