//! JSON Schemas: compiling one with no access to the network, and holding JSON text to it.

mod budget;
mod counted;
mod example;
mod expansion;
mod keywords;
mod members;
mod places;
mod repeats;
#[cfg(test)]
mod tests;

use std::fmt;

use aws_lc_rs::digest::{Context, SHA256};
use jsonschema::{
    PatternCache, PatternOptions, Registry, ValidationError, Validator,
    json::{Array, JsonText, JsonTextNode, Node, Object},
};
use serde::Serialize;
use serde_json::Value;

use self::counted::{Counted, CountedText};
use self::expansion::{MAX_APPLIED, MAX_CHAIN};
pub use self::keywords::for_each_subschema;
pub use self::members::{MemberTypes, Types};

/// The most mismatches that are reported.
pub const MAX_MISMATCHES: usize = 20;
/// A pointer or a message may hold the client's keys.
const MAX_TEXT_BYTES: usize = 256;
/// The values that may be visited to name the mismatches: this many, and four for each byte.
const BASE_STEPS: usize = 10_000;
/// The validator gathers every error, those in the branches of an `anyOf` too, each with its whole pointer.
const MAX_ERRORS: usize = 2000;
const MAX_POINTER_BYTES: usize = 2 << 10;
/// What one pattern may take once compiled.
const MAX_PATTERN_BYTES: usize = 4 << 20;

/// Where a named schema is found. Nothing is ever fetched from there.
const NAMED: &str = "json-schema:///schemas/";

/// A compiled schema. Two are equal if they, and all that they refer to, are written alike.
pub struct Schema {
    digest: Vec<u8>,
    validator: Validator<CountedText>,
    pub members: MemberTypes,
    /// As JSON, which takes less memory than a tree.
    example: Box<str>,
}

/// One way in which a document breaks its schema. It holds no value of the document.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Mismatch {
    pub pointer: String,
    pub message: String,
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct CompileError {
    /// A JSON pointer into the schema.
    pub pointer: String,
    message: String,
}

/// Compiles the schemas of one route file, which share their patterns.
#[derive(Default)]
pub struct Compiler(PatternCache);

/// The `$ref` that leads to `pointer` within the named schema.
pub fn reference_to(name: &str, pointer: &str) -> String {
    format!("{NAMED}{name}#{pointer}")
}

impl Compiler {
    /// `named` has each named schema that `root` leads to.
    pub fn compile(&self, root: &Value, named: &[(&str, &Value)]) -> Result<Schema, CompileError> {
        if !expansion::is_bounded(root, named) {
            let message =
                format!("its references apply over {MAX_APPLIED} schemas to one value, or over {MAX_CHAIN} in a chain");
            return Err(CompileError { pointer: String::new(), message });
        }
        let resources = named.iter().map(|(name, schema)| ([NAMED, name].concat(), *schema));
        let registry = Registry::new().extend(resources).and_then(|registry| registry.prepare());
        let registry = registry.map_err(|error| CompileError { pointer: String::new(), message: error.to_string() })?;
        let options = jsonschema::options_for::<CountedText>()
            .offline()
            .with_registry(&registry)
            .with_pattern_options(PatternOptions::regex().size_limit(MAX_PATTERN_BYTES))
            .with_pattern_cache(self.0.clone());
        let validator = options.build(root)?;
        let mut digest = Context::new(&SHA256);
        for schema in named.iter().map(|(_, schema)| *schema).chain([root]) {
            digest.update(schema.to_string().as_bytes());
            digest.update(b"\n");
        }
        let (members, example) = (MemberTypes::of(root, named), example::of(root, named).to_string().into());
        Ok(Schema { digest: digest.finish().as_ref().into(), validator, members, example })
    }
}

impl From<ValidationError<'_>> for CompileError {
    fn from(error: ValidationError) -> Self {
        let is_pattern =
            matches!(error.kind(), jsonschema::error::ValidationErrorKind::Format { format } if format == "regex");
        let hint =
            if is_pattern { "; a pattern runs in linear time, so it has no look-around or back-reference" } else { "" };
        Self { pointer: error.instance_path().to_string(), message: format!("{}{hint}", cut(&error)) }
    }
}

impl Schema {
    /// A small document that is likely to match.
    pub fn example(&self) -> Value {
        serde_json::from_str(&self.example).unwrap_or_default()
    }

    /// Fails with 1 to [`MAX_MISMATCHES`] of them.
    pub fn check(&self, json: &[u8]) -> Result<(), Vec<Mismatch>> {
        let document =
            JsonText::parse(json).map_err(|error| vec![Mismatch::new("", format_args!("not JSON: {error}"))])?;
        let repeats = repeats::find(json, document.root());
        if !repeats.is_empty() {
            return Err(repeats);
        }
        let root = Counted(document.root());
        match budget::within(usize::MAX, usize::MAX, || self.validator.is_valid(root)) {
            (_, false) => Err(vec![Mismatch::new("", "the value is nested too deeply to be checked")]),
            (true, true) => Ok(()),
            (false, true) => {
                let named = (longest_pointer(root.0) <= MAX_POINTER_BYTES).then(|| self.mismatches(root, json.len()));
                let unnamed = || vec![Mismatch::new("", "the value does not match the schema")];
                Err(named.filter(|found| !found.is_empty()).unwrap_or_else(unnamed))
            }
        }
    }

    /// Naming them tries every branch of every `anyOf`, which a recursive schema makes exponential.
    fn mismatches(&self, root: Counted<JsonTextNode>, bytes: usize) -> Vec<Mismatch> {
        let (errors, has_lasted) =
            budget::within(BASE_STEPS + 4 * bytes, MAX_ERRORS, || self.validator.iter_errors(root));
        let found_in_time = errors.take_while(|error| has_lasted || **error.instance() == true).take(MAX_MISMATCHES);
        found_in_time.map(|error| Mismatch::new(error.instance_path(), error.masked_with("the value"))).collect()
    }
}

fn longest_pointer(node: JsonTextNode) -> usize {
    let longest = match (node.as_object(), node.as_array()) {
        (Some(object), _) => object.members().map(|(name, value)| name.len() + longest_pointer(value)).max(),
        (_, Some(list)) => list.elements().map(longest_pointer).max(),
        _ => None,
    };
    longest.map_or(0, |longest| longest + 1)
}

impl Mismatch {
    pub fn new(pointer: impl fmt::Display, message: impl fmt::Display) -> Self {
        Self { pointer: cut(pointer), message: cut(message) }
    }
}

/// `name` as one step of a JSON pointer.
pub fn pointer_step(name: &str) -> String {
    format!("/{}", name.replace('~', "~0").replace('/', "~1"))
}

fn cut(text: impl fmt::Display) -> String {
    crate::cut_text::cut(&text.to_string(), MAX_TEXT_BYTES).into()
}

impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Schema({})", hex::encode(&self.digest))
    }
}
