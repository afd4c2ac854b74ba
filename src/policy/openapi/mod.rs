//! Turns an OpenAPI 3 file into rules.
//!
//! An operation that cannot be translated is not left out, because a wider rule would then take
//! its requests. It gets a rule that needs a permission nobody has.

mod requirements;
mod spec;
#[cfg(test)]
mod tests;
mod untranslatable;

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use self::spec::Spec;
use self::untranslatable::Untranslatable;
use crate::config::model::Segment;
use crate::config::route_file::{self, Problems};

/// The permission of a rule that stands for something untranslated.
pub const CLOSED: &str = "untranslated.closed";

const METHODS: [&str; 9] = ["get", "head", "post", "put", "patch", "delete", "options", "trace", "query"];
const PATH_FIELDS: [&str; 5] = ["summary", "description", "servers", "parameters", "security"];

pub struct Import {
    /// Patterns with their rules.
    pub routes: Map<String, Value>,
    /// What was not translated as written.
    pub notes: Vec<String>,
}

struct Operation {
    /// As the spec has it, such as `GET /users/{id}`.
    name: String,
    method: String,
    pattern: String,
    /// Whether `pattern` matches more than the operation's path.
    is_widened: bool,
    /// The rule's access fields; `None` if it is closed.
    access: Option<Map<String, Value>>,
}

pub fn import(bytes: &[u8], backend: &str) -> Result<Import, Problems> {
    let spec = Spec::parse(bytes)?;
    let mut notes = Vec::new();
    let mut operations = Vec::new();
    for (path, item) in spec.paths().filter(|(path, _)| !path.starts_with("x-")) {
        read_path(&spec, path, item, &mut operations, &mut notes);
    }
    if operations.is_empty() {
        return Err(Problems::at(1, 1, "the spec has no operation under `paths`"));
    }

    let mut routes = Map::new();
    for Operation { method, pattern, access, .. } in one_for_each_shape(operations, &mut notes) {
        let mut rule = Map::from_iter([("method".into(), json!([method])), ("backend".into(), backend.into())]);
        rule.extend(access.unwrap_or_else(|| Map::from_iter([(requirements::PERMISSION.into(), CLOSED.into())])));
        match routes.entry(pattern).or_insert(Value::Null) {
            Value::Array(rules) => rules.push(rule.into()),
            place @ Value::Null => *place = rule.into(),
            place => *place = json!([place.take(), rule]),
        }
    }
    let mut seen = std::collections::HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    Ok(Import { routes, notes })
}

fn read_path(spec: &Spec, path: &str, item: &Value, operations: &mut Vec<Operation>, notes: &mut Vec<String>) {
    let item = spec.object(item);
    let is_known = |key: &str| {
        key.starts_with("x-") || METHODS.iter().chain(&PATH_FIELDS).any(|known| known.eq_ignore_ascii_case(key))
    };
    for key in item.iter().flat_map(Map::keys).filter(|key| !is_known(key)) {
        notes.push(format!("{path}: `{key}` is not read, and has no rule"));
    }
    for method in METHODS {
        // With its item unreadable, any method may exist at this path.
        let operation = match &item {
            Ok(item) => {
                item.iter().find(|(key, _)| key.eq_ignore_ascii_case(method)).map(|(_, found)| spec.object(found))
            }
            Err(why) => Some(Err(why.clone())),
        };
        let Some(operation) = operation else { continue };
        let method = method.to_ascii_uppercase();
        let name = if item.is_ok() { format!("{method} {path}") } else { path.into() };
        let levels: Vec<_> =
            [operation.as_ref().ok(), item.as_ref().ok(), Some(spec.root())].into_iter().flatten().collect();

        let base = spec::base_path(&levels, notes);
        let Some((pattern, is_widened)) = pattern(base.as_deref().unwrap_or_default(), path) else {
            notes.push(format!("{name}: left out, because no request can have this path"));
            continue;
        };
        let mut remarks = Vec::new();
        let access = base
            .and(operation.as_ref().map_err(Untranslatable::clone))
            .and_then(|_| requirements::read(spec, &levels, &mut remarks));
        let access = access.and_then(|access| loadable(&pattern, access));
        notes.extend(remarks.iter().map(|remark| format!("{name}: {remark}")));
        let access = access.map_err(|why| notes.push(closed_note(&name, &why))).ok();
        operations.push(Operation { name, method, pattern, is_widened, access });
    }
}

fn closed_note(name: &str, why: &Untranslatable) -> String {
    format!("{name}: not translated, so its rule needs the permission `{CLOSED}`: {why}")
}

/// The pattern for a path, and whether it had to be wider than the path.
fn pattern(base: &str, path: &str) -> Option<(String, bool)> {
    let whole = format!("{base}/{}", path.split(['?', '#']).next().unwrap_or_default());
    let written: Vec<&str> = whole.split('/').filter(|segment| !segment.is_empty()).collect();
    let mut is_widened = path.contains(['?', '#']);
    let segments = written.iter().enumerate().map(|(at, segment)| {
        if !segment.contains('*') && Segment::parse_pattern(&format!("/{segment}")).is_ok()
            || matches!(*segment, "." | "..")
        {
            return *segment;
        }
        is_widened = true;
        let is_greedy = segment.ends_with("+}") || segment.contains("**");
        if is_greedy && at + 1 == written.len() { "**" } else { "*" }
    });
    let pattern = format!("/{}", segments.collect::<Vec<_>>().join("/"));
    Segment::parse_pattern(&pattern).is_ok().then_some((pattern, is_widened))
}

/// Asks the route file's own loader.
fn loadable(pattern: &str, access: Map<String, Value>) -> Result<Map<String, Value>, Untranslatable> {
    let file =
        json!({ "backends": { "any": "http://backend.invalid" }, "defaults": { "backend": "any" }, pattern: access });
    match route_file::parse(file.to_string().as_bytes(), &|_| None) {
        Ok(_) => Ok(access),
        Err(problems) => Err(Untranslatable::RefusedByLoader(problems)),
    }
}

/// Operations that the gateway cannot tell apart share a rule if they ask the same, and are
/// closed if not. So is one whose pattern is wider than every path it stands for.
fn one_for_each_shape(operations: Vec<Operation>, notes: &mut Vec<String>) -> Vec<Operation> {
    let mut kept: Vec<Operation> = Vec::new();
    let mut by_shape = HashMap::new();
    for operation in operations {
        let shape = Segment::shape(&Segment::parse_pattern(&operation.pattern).unwrap_or_default());
        let index = *by_shape.entry((operation.method.clone(), shape)).or_insert(kept.len());
        let Some(first) = kept.get_mut(index) else {
            kept.push(operation);
            continue;
        };
        // Conditions read parameters by name, so equal ones differ on patterns with other names.
        let has_conditions =
            operation.access.as_ref().is_some_and(|access| access.contains_key(requirements::CONDITION));
        if first.access != operation.access || has_conditions && first.pattern != operation.pattern {
            notes.push(closed_note(&first.name, &Untranslatable::IndistinctFrom(operation.name)));
            first.access = None;
        } else {
            notes.push(format!("{}: shares one rule with {}", operation.name, first.name));
            first.is_widened &= operation.is_widened;
        }
    }
    for operation in kept.iter_mut().filter(|operation| operation.is_widened && operation.access.is_some()) {
        notes.push(closed_note(&operation.name, &Untranslatable::PatternTooWide(operation.pattern.clone())));
        operation.access = None;
    }
    kept
}
