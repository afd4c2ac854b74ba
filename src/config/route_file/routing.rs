//! Reads `routing`.

use std::collections::HashMap;

use serde_json::Value;

use super::backends::Backends;
use super::headers;
use super::kinds::{Choice, Custom, Defaulted, Flag, Integer, Text, choice, custom, flag, integer, text};
use super::reader::{Entry, Node, Reader, shown};
use super::schema::{self, defined_as, described};
use super::table::{Field, Table, table};
use super::variables::Offline;
use crate::config::model::{FileLine, Glob, Routing, RoutingMatch, RoutingMode, RoutingRule, Segment};

table! {
    struct RoutingFields {
        mode: Defaulted<Choice<RoutingMode>> = choice(
            "mode",
            "routes_only ignores the rules; in rules_only a request that matches none gets 404.",
            &[
                ("routes_only", RoutingMode::RoutesOnly),
                ("rules_then_routes", RoutingMode::RulesThenRoutes),
                ("rules_only", RoutingMode::RulesOnly),
            ],
        )
        .or(RoutingMode::RulesThenRoutes),
        rules: Custom = custom("rules", "The routing rules.", || {
            schema::list(described("Sends matching requests to a backend.", RoutingRuleFields::schema()))
        }),
    }
}

table! {
    struct RoutingRuleFields {
        id: Text = text("id", "A unique name, shown in the access log.").called("an id as text").required(),
        priority: Integer<u32> =
            integer::<u32>("priority", "Unique. The lowest matching number wins.", 1..=1_000_000).required(),
        backend: Custom = custom("backend", "Where matching requests go.", || defined_as("target")).required(),
        matches: Custom =
            custom("match", "All parts must hold. A value may have * at either end.", MatchFields::schema),
        strip_base_path: Defaulted<Flag> = flag("strip_base_path", "Drop base_path before forwarding.").or(false),
    }
}

table! {
    struct MatchFields {
        headers: Custom = custom("headers", "Headers and their values.", schema::map_of_strings),
        cookies: Custom = custom("cookies", "Cookies and their values.", schema::map_of_strings),
        query: Custom = custom("query", "Query parameters and their values.", schema::map_of_strings),
        host: Custom = custom("host", "The host, in any letter case.", schema::text),
        tenant: Custom = custom("tenant", "The verified tenant.", schema::text),
        base_path: Custom = custom("base_path", "Whole leading segments of the path.", schema::text),
    }
}

pub fn schema() -> Value {
    RoutingFields::schema()
}

pub fn read(reader: &mut Reader, node: Option<&Node>, backends: &mut Backends) -> Routing {
    let fields =
        node.and_then(|node| RoutingFields::read(reader, node, "`routing`")).unwrap_or_else(RoutingFields::empty);
    let mode = fields.mode.read(reader);
    let nodes = fields.rules.node.map(|node| reader.list(node, "routing rules")).unwrap_or_default();
    let mut taken = HashMap::new();
    let mut rules: Vec<_> = nodes.iter().filter_map(|node| rule(reader, node, backends, &mut taken)).collect();
    rules.sort_by_key(|rule| rule.priority);
    Routing { mode, rules }
}

/// `taken` maps each id and priority in use to its line.
fn rule(
    reader: &mut Reader,
    node: &Node,
    backends: &mut Backends,
    taken: &mut HashMap<String, FileLine>,
) -> Option<RoutingRule> {
    let fields = RoutingRuleFields::read(reader, node, "a routing rule")?;
    let line = reader.line(node);
    let id = fields.id.read(reader);
    let priority = fields.priority.read(reader);
    let unique = [
        (fields.id.name(), fields.id.node, id.clone()),
        (fields.priority.name(), fields.priority.node, priority.map(|number| number.to_string())),
    ];
    for (name, at, value) in unique {
        let Some((value, at)) = value.zip(at) else { continue };
        if let Some(first) = taken.insert(format!("{name} {value}"), line.clone()) {
            reader.report(at, format!("the routing rule on {first} also has the {name} `{value}`; give each its own"));
        }
    }
    let target = fields.backend.node.and_then(|backend| backends.target(reader, backend));
    let tests = fields
        .matches
        .node
        .and_then(|node| MatchFields::read(reader, node, "`match`"))
        .unwrap_or_else(MatchFields::empty);
    let matches = matches(reader, &tests);
    let strip_base_path = fields.strip_base_path.read(reader);
    if strip_base_path && tests.base_path.node.is_none() {
        reader.report(node, "`strip_base_path` needs a `base_path` in `match`");
    }
    Some(RoutingRule {
        id: id?,
        priority: priority?,
        line,
        target: target?,
        matches,
        strip_base_path,
        json: shown(node),
    })
}

fn matches(reader: &mut Reader, fields: &MatchFields) -> RoutingMatch {
    let as_written = |_: &mut Reader, entry: &Entry| Some(entry.name.as_str().to_owned());
    let lower_case = |glob: Glob| Glob { text: glob.text.to_ascii_lowercase(), ..glob };
    RoutingMatch {
        headers: named_globs(reader, fields.headers, |reader, entry| {
            headers::parse_name(reader, entry, entry.name.as_str())
        }),
        cookies: named_globs(reader, fields.cookies, as_written),
        query: named_globs(reader, fields.query, as_written),
        host: fields.host.node.and_then(|node| glob(reader, node)).map(lower_case),
        tenant: fields.tenant.node.and_then(|node| glob(reader, node)),
        base_path: fields.base_path.node.and_then(|node| prefix(reader, node)).unwrap_or_default(),
    }
}

fn named_globs<N>(
    reader: &mut Reader,
    field: Field<Custom>,
    name: impl Fn(&mut Reader, &Entry) -> Option<N>,
) -> Vec<(N, Glob)> {
    let entries = field.node.and_then(|node| reader.entries(node, &field.label())).unwrap_or_default();
    let globs = entries.iter().filter_map(|entry| {
        let (name, glob) = name(reader, entry).zip(glob(reader, &entry.value))?;
        // After the wildcards are found, so that a `*` in a variable's value stays text.
        Some((name, Glob { text: reader.fill(&entry.value, &glob.text, Offline::Unfilled)?, ..glob }))
    });
    globs.collect()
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
