//! Reads `routing`.

use std::collections::HashMap;

use super::backends::Backends;
use super::headers;
use super::reader::{Entry, Fields, Node, Reader, shown};
use crate::config::model::{Glob, Routing, RoutingMatch, RoutingMode, RoutingRule, Segment};

pub const FIELDS: [&str; 2] = ["mode", "rules"];
pub const RULE_FIELDS: [&str; 5] = ["id", "priority", "backend", "match", "strip_base_path"];
pub const MATCH_FIELDS: [&str; 6] = ["headers", "cookies", "query", "host", "tenant", "base_path"];

pub fn read(reader: &mut Reader, node: &Node, backends: &mut Backends) -> Option<Routing> {
    let fields = reader.fields(node, "`routing`", &FIELDS)?;
    let modes = [
        ("routes_only", RoutingMode::RoutesOnly),
        ("rules_then_routes", RoutingMode::RulesThenRoutes),
        ("rules_only", RoutingMode::RulesOnly),
    ];
    let mode = reader.choice(fields.get("mode"), "`mode`", &modes).unwrap_or_default();
    let nodes = fields.get("rules").map(|node| reader.list(node, "routing rules")).unwrap_or_default();
    let mut taken = HashMap::new();
    let mut rules: Vec<_> = nodes.iter().filter_map(|node| rule(reader, node, backends, &mut taken)).collect();
    rules.sort_by_key(|rule| rule.priority);
    Some(Routing { mode, rules })
}

/// `taken` maps each id and priority in use to its line.
fn rule(
    reader: &mut Reader,
    node: &Node,
    backends: &mut Backends,
    taken: &mut HashMap<String, usize>,
) -> Option<RoutingRule> {
    let fields = reader.fields(node, "a routing rule", &RULE_FIELDS)?;
    let line = reader.line(node);
    let id = reader.required(node, fields, "id").and_then(|id| reader.text(id, "an id as text"));
    let priority = reader.required(node, fields, "priority");
    let priority: Option<u32> = reader.integer(priority, "`priority`", 1..=1_000_000);
    for (name, value) in [("id", id.map(String::from)), ("priority", priority.map(|number| number.to_string()))] {
        let Some((value, at)) = value.zip(fields.get(name)) else { continue };
        if let Some(first) = taken.insert(format!("{name} {value}"), line) {
            reader.report(
                at,
                format!("the routing rule on line {first} also has the {name} `{value}`; give each its own"),
            );
        }
    }
    let target = reader.required(node, fields, "backend").and_then(|backend| backends.target(reader, backend));
    let tests = fields.get("match").and_then(|node| reader.fields(node, "`match`", &MATCH_FIELDS)).unwrap_or_default();
    let matches = matches(reader, tests);
    let strip_base_path = reader.flag(fields.get("strip_base_path")).unwrap_or(false);
    if strip_base_path && tests.get("base_path").is_none() {
        reader.report(node, "`strip_base_path` needs a `base_path` in `match`");
    }
    Some(RoutingRule {
        id: id?.into(),
        priority: priority?,
        line,
        target: target?,
        matches,
        strip_base_path,
        json: shown(node),
    })
}

fn matches(reader: &mut Reader, fields: Fields) -> RoutingMatch {
    let as_written = |_: &mut Reader, entry: &Entry| Some(entry.name.as_str().to_owned());
    let lower_case = |glob: Glob| Glob { text: glob.text.to_ascii_lowercase(), ..glob };
    RoutingMatch {
        headers: named_globs(reader, fields, "headers", |reader, entry| {
            headers::parse_name(reader, entry, entry.name.as_str())
        }),
        cookies: named_globs(reader, fields, "cookies", as_written),
        query: named_globs(reader, fields, "query", as_written),
        host: fields.get("host").and_then(|node| glob(reader, node)).map(lower_case),
        tenant: fields.get("tenant").and_then(|node| glob(reader, node)),
        base_path: fields.get("base_path").and_then(|node| prefix(reader, node)).unwrap_or_default(),
    }
}

fn named_globs<N>(
    reader: &mut Reader,
    fields: Fields,
    field: &str,
    name: impl Fn(&mut Reader, &Entry) -> Option<N>,
) -> Vec<(N, Glob)> {
    let entries = fields.get(field).and_then(|node| reader.entries(node, &format!("`{field}`"))).unwrap_or_default();
    entries.iter().filter_map(|entry| name(reader, entry).zip(glob(reader, &entry.value))).collect()
}

fn glob(reader: &mut Reader, node: &Node) -> Option<Glob> {
    match node {
        Node::StringLit(text) => reader.accept(node, Glob::parse(&text.value)),
        _ => reader.expected(node, "a value as text"),
    }
}

/// Leading segments of a path, with or without the slashes around them.
pub fn prefix(reader: &mut Reader, node: &Node) -> Option<Vec<String>> {
    let text = reader.text(node, "a path such as `/api/v1`")?;
    let segments =
        reader.accept(node, Segment::parse_pattern(&format!("/{}", text.strip_prefix('/').unwrap_or(text))))?;
    let literals = segments.into_iter().map(|segment| match segment {
        Segment::Literal(literal) => Some(literal),
        _ => None,
    });
    literals
        .collect::<Option<_>>()
        .or_else(|| reader.reject(node, "expected literal segments, with no `{name}` or `*`"))
}
