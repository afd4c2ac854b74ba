//! Loads the route file. Loading is strict, because a mistyped field would open a route.

mod backends;
mod conditions;
mod cors;
#[cfg(test)]
pub mod fixtures;
mod headers;
mod limits;
mod methods;
pub mod problems;
pub mod reader;
mod routing;
mod rules;
mod schema;
#[cfg(test)]
mod tests;
pub mod text;

pub use headers::is_identity_header;
pub use problems::Problems;
pub use schema::schema;
pub use text::MAX_BYTES;

use self::reader::{Fields, Node, Reader};
use super::model::RouteFile;

const SECTIONS: [&str; 6] = ["$schema", "backends", "defaults", "tiers", "routing", "cors"];

/// Reads a route file. `env` looks up the `BACKEND_<NAME>_URL` variables.
pub fn parse(bytes: &[u8], env: &dyn Fn(&str) -> Option<String>) -> Result<RouteFile, Problems> {
    let text = text::decode(bytes)?;
    let root = text::parse_tree(&text)?;
    let mut reader = Reader::new(&text);
    let file = read(&mut reader, &root, env).unwrap_or_default();
    reader.finish(file)
}

/// Whether the file is readable JSON with no `backends`, which leaves them all to the environment.
pub fn leaves_backends_to_environment(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(bytes) else { return false };
    matches!(text::parse_tree(&text), Ok(Node::Object(root)) if root.get("backends").is_none())
}

fn read(reader: &mut Reader, root: &Node, env: &dyn Fn(&str) -> Option<String>) -> Option<RouteFile> {
    let entries = reader.entries(root, "the route file")?;
    if entries.is_empty() {
        return reader.reject(root, "the file is empty: it has no rule");
    }
    let (patterns, others): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.name.as_str().starts_with('/'));
    for entry in others.iter().filter(|entry| !SECTIONS.contains(&entry.name.as_str())) {
        let name = entry.name.as_str();
        let fix = match problems::closest(name, SECTIONS).filter(|_| !name.contains('/')) {
            Some(section) => format!("did you mean `{section}`?"),
            None => format!(
                "a path pattern starts with `/`, as in `/{}`, and the other keys are `{}`",
                name.trim(),
                SECTIONS.join("`, `")
            ),
        };
        reader.report(*entry, format!("unknown key `{name}`; {fix}"));
    }

    let sections = Fields(entries);
    if let Some(schema) = sections.get("$schema") {
        reader.text(schema, "the schema's address");
    }
    let mut backends = backends::Backends::read(reader, sections.get("backends"), env);
    let routing =
        sections.get("routing").and_then(|node| routing::read(reader, node, &mut backends)).unwrap_or_default();
    let rules = rules::read(reader, &patterns, sections.get("defaults"), routing.mode, &mut backends);
    let tiers = limits::tiers(reader, sections.get("tiers"));
    let cors = sections.get("cors").and_then(|node| cors::read(reader, node));
    Some(RouteFile { backends: backends.into_list(), rules, routing, tiers, cors })
}
