//! Turns a spec's schemas into JSON Schema 2020-12, and gathers those that they refer to.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::spec::{Object, Spec};
use crate::config::route_file::is_schema_name;
use crate::json_schema::{Compiler, for_each_subschema};

/// They check nothing, or would change what a reference means.
const LEFT_OUT: [&str; 16] = [
    "$comment",
    "$id",
    "$schema",
    "default",
    "deprecated",
    "description",
    "discriminator",
    "example",
    "examples",
    "externalDocs",
    "format",
    "nullable",
    "readOnly",
    "title",
    "writeOnly",
    "xml",
];
/// A schema with more faulty keywords than this is left out whole.
const MAX_REPAIRS: usize = 64;
/// The parts of one schema that are searched for its `readOnly` fields. References may form a circle.
const MAX_PARTS: usize = 64;

pub struct Schemas<'s> {
    spec: &'s Spec,
    /// Opens each name, so that several imports can stand in one directory.
    prefix: String,
    /// By the reference in the spec.
    names: HashMap<String, String>,
    taken: HashSet<String>,
    pending: Vec<(String, &'s Value)>,
    compiler: Compiler,
}

impl<'s> Schemas<'s> {
    pub fn new(spec: &'s Spec, backend: &str) -> Self {
        let (names, taken, pending, compiler) = Default::default();
        Self { spec, prefix: as_name(backend), names, taken, pending, compiler }
    }

    /// The `schemas` of the route file.
    pub fn finish(mut self, notes: &mut Vec<String>) -> Object {
        let mut named = Object::new();
        while let Some((name, schema)) = self.pending.pop() {
            let mut remarks = Vec::new();
            named.insert(name.clone(), self.convert(schema.clone(), &mut remarks));
            notes.extend(remarks.iter().map(|remark| format!("schema {name}: {remark}")));
        }
        named.sort_keys();
        named
    }

    /// What the gateway cannot check is left out, with a remark.
    pub fn convert(&mut self, mut schema: Value, remarks: &mut Vec<String>) -> Value {
        for_each_subschema(&mut schema, &mut |keywords, pointer| {
            // Under these, to check less would refuse more.
            for keyword in ["not", "if"] {
                if keywords.get(keyword).is_some_and(|inner| !self.is_checked_whole(inner)) {
                    remarks.push(format!("`{pointer}/{keyword}` is not checked, as a part of it cannot be"));
                    keywords.shift_remove(keyword);
                }
            }
            self.modernise(keywords);
            let Some(reference) = keywords.get("$ref").cloned() else { return };
            match self.name_of(&reference) {
                Some(name) => keywords["$ref"] = format!("#/schemas/{name}").into(),
                None => {
                    remarks.push(format!("`{pointer}/$ref` is not checked: {reference} is not in this file"));
                    keywords.shift_remove("$ref");
                }
            }
        });
        for _ in 0..MAX_REPAIRS {
            let (mut alone, mut places) = (schema.clone(), Vec::new());
            for_each_subschema(&mut alone, &mut |keywords, pointer| {
                keywords.remove("$ref");
                places.push(pointer.to_owned());
            });
            let Err(error) = self.compiler.compile(&alone, &[]) else { return schema };
            let inner = places
                .iter()
                .rev()
                .find_map(|place| Some((place, error.pointer.strip_prefix(place)?.strip_prefix('/')?)));
            let Some((place, keyword)) = inner.and_then(|(place, rest)| Some((place, rest.split('/').next()?))) else {
                break;
            };
            remarks.push(format!("`{place}/{keyword}` is not checked: {error}"));
            schema.pointer_mut(place).and_then(Value::as_object_mut).map(|keywords| keywords.shift_remove(keyword));
        }
        remarks.push("a schema is not valid, so it is not checked".into());
        true.into()
    }

    /// Restates what OpenAPI 3.0 and Swagger 2 say in their own way.
    fn modernise(&self, keywords: &mut Object) {
        let is_on = |keywords: &Object, name: &str| keywords.get(name) == Some(&Value::Bool(true));
        let is_nullable = is_on(keywords, "nullable") || is_on(keywords, "x-nullable");
        if keywords.contains_key("$ref") && !self.spec.reads_beside_references() {
            keywords.retain(|keyword, _| keyword == "$ref");
        }
        for (flag, bound) in [("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")] {
            if let Some(is_exclusive) = keywords.get(flag).and_then(Value::as_bool) {
                keywords.shift_remove(flag);
                let bound = is_exclusive.then(|| keywords.shift_remove(bound)).flatten();
                keywords.extend(bound.map(|bound| (flag.into(), bound)));
            }
        }
        // Branches often differ only in a `discriminator` or a `format`, neither of which is checked.
        if !keywords.contains_key("anyOf") {
            let branches = keywords.shift_remove("oneOf");
            keywords.extend(branches.map(|branches| ("anyOf".into(), branches)));
        }
        self.excuse_read_only(keywords);
        keywords.retain(|keyword, _| !keyword.starts_with("x-") && !LEFT_OUT.contains(&keyword.as_str()));
        if is_nullable {
            match keywords.get_mut("type").filter(|it| it.is_string()).map(Value::take) {
                Some(only)
                    if ["$ref", "allOf", "anyOf", "oneOf", "enum"].iter().all(|it| !keywords.contains_key(*it)) =>
                {
                    keywords["type"] = json!([only, "null"]);
                }
                only => {
                    keywords.extend(only.map(|only| ("type".into(), only)));
                    let own = std::mem::take(keywords);
                    keywords.insert("anyOf".into(), json!([own, { "type": "null" }]));
                }
            }
        }
    }

    /// A field that only the server writes is required of replies alone.
    fn excuse_read_only(&self, keywords: &mut Object) {
        let properties = self.with_all_of(keywords).into_iter().filter_map(|it| it.get("properties")?.as_object());
        let is_read_only = |it: &Object| self.with_all_of(it).iter().any(|it| it.get("readOnly") == Some(&true.into()));
        let excused = properties.flatten().filter(|(_, schema)| schema.as_object().is_some_and(is_read_only));
        let excused: Vec<String> = excused.map(|(name, _)| name.clone()).collect();
        let excuse = |required: Option<&mut Value>| {
            required
                .and_then(Value::as_array_mut)
                .into_iter()
                .for_each(|it| it.retain(|name| !excused.iter().any(|own| name == own)));
        };
        excuse(keywords.get_mut("required"));
        keywords
            .get_mut("allOf")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten()
            .for_each(|it| excuse(it.get_mut("required")));
    }

    /// The schema, and those that it is made of by `$ref` and `allOf`.
    fn with_all_of<'o>(&'o self, schema: &'o Object) -> Vec<&'o Object> {
        let (mut all, mut next) = (vec![schema], 0);
        while let Some(schema) = all.get(next).copied().filter(|_| next < MAX_PARTS) {
            let referred = schema.get("$ref").and_then(|reference| self.spec.find(reference).ok());
            let members = schema.get("allOf").and_then(Value::as_array).into_iter().flatten();
            all.extend(members.chain(referred).filter_map(Value::as_object));
            next += 1;
        }
        all
    }

    /// A reference counts as a doubt, since what it leads to may lose a keyword.
    fn is_checked_whole(&self, schema: &Value) -> bool {
        let mut has_doubt = false;
        for_each_subschema(&mut schema.clone(), &mut |keywords, _| {
            has_doubt |= ["$ref", "format", "oneOf", "readOnly"].iter().any(|it| keywords.contains_key(*it));
        });
        !has_doubt && self.compiler.compile(schema, &[]).is_ok()
    }

    fn name_of(&mut self, reference: &Value) -> Option<String> {
        let (text, schema) = (reference.as_str()?, self.spec.find(reference).ok()?);
        let name = self.names.entry(text.into()).or_insert_with(|| {
            let plain = format!("{}.{}", self.prefix, as_name(text.rsplit('/').next().unwrap_or_default()));
            let mut numbered = (2..).map(|number| format!("{plain}-{number}"));
            let mut name = plain.clone();
            while !self.taken.insert(name.clone()) {
                name = numbered.next().unwrap_or_default();
            }
            self.pending.push((name.clone(), schema));
            name
        });
        Some(name.clone())
    }
}

fn as_name(text: &str) -> String {
    text.chars().map(|c| if c == '.' || is_schema_name(&c.to_string()) { c } else { '_' }).collect()
}
