//! Turns an OpenAPI 3 or Swagger 2 file into rules.
//!
//! An operation that cannot be translated is not left out, because a wider rule would then take
//! its requests. It gets a rule that needs a permission nobody has.

mod parameters;
mod requirements;
mod rules;
mod schemas;
mod security;
mod spec;
mod template;
#[cfg(test)]
mod tests;
mod untranslatable;
mod validate;

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Value};

use self::parameters::Parameters;
use self::schemas::Schemas;
pub use self::security::Credential;
use self::spec::{Object, Spec};
use self::template::Template;
use self::untranslatable::Untranslatable;
use crate::config::route_file::Problems;

/// The permission of a rule that stands for something untranslated.
pub const CLOSED: &str = "untranslated.closed";

const METHODS: [&str; 9] = ["get", "head", "post", "put", "patch", "delete", "options", "trace", "query"];
const PATH_FIELDS: [&str; 5] = ["summary", "description", "servers", "parameters", "security"];

pub struct Import {
    /// Patterns with their rules.
    pub routes: Map<String, Value>,
    /// Those that the rules' `validate` refer to.
    pub schemas: Map<String, Value>,
    /// What was not translated as written.
    pub notes: Vec<String>,
    pub counts: Counts,
}

/// Of the spec's operations.
#[derive(Debug, Default, PartialEq)]
pub struct Counts {
    /// Anyone may call them.
    pub open: usize,
    pub guarded: usize,
    /// Nobody may call them, or some of their paths.
    pub closed: usize,
}

struct Operation {
    /// As the spec has it, such as `GET /users/{id}`.
    name: String,
    method: String,
    template: Template,
    /// The rule's access fields; `None` if it is closed.
    access: Option<Object>,
    validate: Option<Value>,
}

struct Importer<'s> {
    spec: &'s Spec,
    /// What the gateway asks for in place of a scheme that it does not check.
    stand_in: Option<Credential>,
    /// `None` unless rules are to have `validate`.
    schemas: Option<Schemas<'s>>,
    operations: Vec<Operation>,
    notes: Vec<String>,
}

pub fn import(bytes: &[u8], backend: &str, stand_in: Option<Credential>, validates: bool) -> Result<Import, Problems> {
    let spec = Spec::parse(bytes)?;
    let schemas = validates.then(|| Schemas::new(&spec, backend));
    let mut importer = Importer { spec: &spec, stand_in, schemas, operations: Vec::new(), notes: Vec::new() };
    spec.paths().filter(|(path, _)| !path.starts_with("x-")).for_each(|(path, item)| importer.read_path(path, item));
    let Importer { operations, schemas, mut notes, .. } = importer;
    if operations.is_empty() {
        return Err(Problems::at(1, 1, "the spec has no operation under `paths`"));
    }
    let (routes, working) = rules::write(&operations, backend, &mut notes);
    let schemas = schemas.map(|schemas| schemas.finish(&mut notes)).unwrap_or_default();
    let mut seen = HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    Ok(Import { routes, schemas, notes, counts: count(&operations, &working) })
}

/// A path that cannot be read counts once, though it is closed for every method.
fn count(operations: &[Operation], working: &[bool]) -> Counts {
    let by_name: HashMap<_, _> = operations.iter().zip(working).map(|pair| (&pair.0.name, pair)).collect();
    let mut counts = Counts::default();
    for (operation, works) in by_name.into_values() {
        match operation.access.as_ref().filter(|_| *works) {
            None => counts.closed += 1,
            Some(access) if access.keys().eq([requirements::PUBLIC]) => counts.open += 1,
            Some(_) => counts.guarded += 1,
        }
    }
    counts
}

impl Importer<'_> {
    fn read_path(&mut self, path: &str, item: &Value) {
        let (spec, item) = (self.spec, self.spec.object(item));
        let is_known = |key: &str| {
            key.starts_with("x-") || METHODS.iter().chain(&PATH_FIELDS).any(|known| known.eq_ignore_ascii_case(key))
        };
        for key in item.iter().flat_map(Map::keys).filter(|key| !is_known(key)) {
            self.notes.push(format!("{path}: `{key}` is not read, and has no rule"));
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

            let (base, parameters) = (spec.base_path(&levels, &mut self.notes), Parameters::of(spec, &levels));
            let template = Template::parse(base.as_deref().unwrap_or_default(), path, &parameters);
            let mut remarks = Vec::new();
            let access = base.and(operation.as_ref().map_err(Untranslatable::clone)).and_then(|_| {
                let mut access = requirements::read(spec, &levels, self.stand_in, &mut remarks)?;
                parameters.make_undeclared_optional(&mut access, &template, &mut remarks);
                template.require_named_rest(&mut access);
                Ok(access)
            });
            let schemas = self.schemas.as_mut().filter(|_| access.is_ok());
            let validate = schemas.and_then(|schemas| validate::of(spec, &levels, &parameters, schemas, &mut remarks));
            self.notes.extend(remarks.iter().map(|remark| format!("{name}: {remark}")));
            let access = access.map_err(|why| self.notes.push(closed_note(&name, &why))).ok();
            self.operations.push(Operation { name, method, template, access, validate });
        }
    }
}

fn closed_note(name: &str, why: &Untranslatable) -> String {
    format!("{name}: not translated, so its rule needs the permission `{CLOSED}`: {why}")
}
