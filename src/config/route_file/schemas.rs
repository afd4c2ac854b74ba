//! Reads `schemas`, and compiles those that rules use.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::problems::closest;
use super::reader::{Node, Reader, shown};
use super::schema::map;
use crate::json_schema::{Compiler, Schema, for_each_subschema, reference_to};

/// Each schema that a rule uses is compiled with its own copy of those that it refers to. This bounds their text.
const MAX_COMPILED_BYTES: usize = 32 << 20;
const NAME_RULE: &str = "letters, digits, `_`, `-` and `.`";

pub fn section() -> Value {
    map(json!({ "type": ["object", "boolean"] }))
}

pub fn or_name() -> Value {
    json!({ "type": ["object", "boolean", "string"] })
}

/// Whether `name` can stand under `schemas`, and in a `$ref`.
pub fn is_schema_name(name: &str) -> bool {
    name.bytes().any(|byte| byte != b'.')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

#[derive(Default)]
pub struct Schemas {
    /// As they are written, for references to be checked against.
    written: HashMap<String, Value>,
    /// Those that are right in themselves.
    named: BTreeMap<String, Linked>,
    /// By their text, since `defaults` gives one to many rules.
    compiled: HashMap<String, Arc<Schema>>,
    compiled_bytes: usize,
    compiler: Compiler,
}

/// A schema whose references to named ones are in the compiler's form.
struct Linked {
    schema: Value,
    refers_to: BTreeSet<String>,
    bytes: usize,
}

impl Schemas {
    pub fn read(reader: &mut Reader, node: Option<&Node>) -> Self {
        let entries = node.and_then(|node| reader.entries(node, "`schemas`")).unwrap_or_default();
        let written = entries.iter().map(|entry| (entry.name.as_str().into(), shown(&entry.value))).collect();
        let mut schemas = Self { written, ..Self::default() };
        for entry in entries {
            if !is_schema_name(entry.name.as_str()) {
                reader.report(entry, format!("a schema's name has only {NAME_RULE}"));
            } else if let Some(linked) = schemas.link(reader, &entry.value) {
                schemas.named.insert(entry.name.as_str().into(), linked);
            }
        }
        schemas
    }

    /// `node` is a schema, or a name.
    pub fn compile(&mut self, reader: &mut Reader, node: &Node) -> Option<Arc<Schema>> {
        let text = reader.json_text(node);
        if let Some(known) = self.compiled.get(&text) {
            return Some(known.clone());
        }
        let root = match node {
            Node::StringLit(name) if !self.written.contains_key(&*name.value) => {
                return reader.reject(node, self.unknown(&name.value));
            }
            Node::StringLit(name) => Linked {
                schema: json!({ "$ref": reference_to(&name.value, "") }),
                refers_to: [name.value.to_string()].into(),
                bytes: 0,
            },
            _ => self.link(reader, node)?,
        };
        let (mut reached, mut pending) = (BTreeMap::new(), Vec::from_iter(&root.refers_to));
        while let Some(name) = pending.pop() {
            let linked = self.named.get(name)?;
            if reached.insert(name.as_str(), &linked.schema).is_none() {
                self.compiled_bytes += linked.bytes;
                pending.extend(&linked.refers_to);
            }
        }
        if self.compiled_bytes > MAX_COMPILED_BYTES {
            let limit = MAX_COMPILED_BYTES >> 20;
            return reader
                .reject(node, format!("with their references followed, the schemas are larger than {limit} MiB"));
        }
        let schema = self.compiler.compile(&root.schema, &Vec::from_iter(reached));
        let schema = Arc::new(schema.map_err(|error| reader.report(node, format!("invalid schema: {error}"))).ok()?);
        self.compiled.insert(text, schema.clone());
        Some(schema)
    }

    /// Checks one schema apart from the others, so that each mistake is reported once, and where it is.
    fn link(&self, reader: &mut Reader, node: &Node) -> Option<Linked> {
        if !matches!(node, Node::Object(_) | Node::BooleanLit(_)) {
            return reader.expected(node, "a JSON Schema");
        }
        let (bytes, written) = (reader.json_text(node).len(), shown(node));
        let (mut schema, mut alone, mut refers_to) = (written.clone(), written.clone(), BTreeSet::new());
        // An `$id` gives references other meanings, which only the compiler knows.
        let mut has_id = false;
        for_each_subschema(&mut alone, &mut |keywords, _| {
            has_id |= keywords.contains_key("$id");
            if reference(keywords).is_some_and(|it| self.target(it).is_some()) {
                keywords.remove("$ref");
            }
        });
        let mut is_sound = true;
        for_each_subschema(&mut schema, &mut |keywords, pointer| {
            let Some(reference) = reference(keywords) else { return };
            let problem = match (self.target(reference), reference.strip_prefix('#')) {
                (Some((name, within)), _) => {
                    let problem = match self.written.get(name) {
                        Some(target) => dangling(target, within),
                        None => Some(self.unknown(name)),
                    };
                    refers_to.insert(name.to_owned());
                    keywords["$ref"] = reference_to(name, within).into();
                    problem
                }
                _ if has_id => None,
                (None, Some(within)) => dangling(&written, within),
                (None, None) => Some("a `$ref` stays inside the route file; write `#/schemas/NAME`".into()),
            };
            if let Some(problem) = problem {
                is_sound = false;
                reader.report(descend(node, &format!("{pointer}/$ref")), problem);
            }
        });
        let checked = is_sound.then(|| self.compiler.compile(&alone, &[]))?;
        checked
            .map_err(|error| reader.report(descend(node, &error.pointer), format!("invalid schema: {error}")))
            .ok()?;
        Some(Linked { schema, refers_to, bytes })
    }

    /// The named schema that a reference means, and the JSON pointer within it.
    fn target<'r>(&self, reference: &'r str) -> Option<(&'r str, &'r str)> {
        match reference.strip_prefix("#/schemas/") {
            Some(rest) => Some(rest.split_at(rest.find('/').unwrap_or(rest.len()))),
            None => self.written.contains_key(reference).then_some((reference, "")),
        }
    }

    fn unknown(&self, name: &str) -> String {
        match closest(name, self.written.keys().map(String::as_str).collect::<BTreeSet<_>>()) {
            Some(known) => format!("unknown schema `{name}`; did you mean `{known}`?"),
            None => format!("unknown schema `{name}`; define it under `schemas`"),
        }
    }
}

fn reference(keywords: &Map<String, Value>) -> Option<&str> {
    keywords.get("$ref")?.as_str()
}

/// A fragment that is no pointer names an anchor, which the compiler looks for.
fn dangling(schema: &Value, fragment: &str) -> Option<String> {
    let is_missing =
        fragment.starts_with('/') && schema.pointer(&percent_decode_str(fragment).decode_utf8_lossy()).is_none();
    is_missing.then(|| format!("this `$ref` leads nowhere: the schema has no `{fragment}`"))
}

/// The node at a JSON pointer, or the last one on the way there.
fn descend<'n>(mut node: &'n Node<'n>, pointer: &str) -> &'n Node<'n> {
    for step in pointer.split('/').skip(1) {
        let inner = match node {
            Node::Object(object) => object.get(&step.replace("~1", "/").replace("~0", "~")).map(|entry| &entry.value),
            Node::Array(list) => step.parse().ok().and_then(|index: usize| list.elements.get(index)),
            _ => None,
        };
        let Some(inner) = inner else { break };
        node = inner;
    }
    node
}
