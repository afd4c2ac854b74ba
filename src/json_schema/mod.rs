//! JSON Schemas: compiling one with no access to the network, and holding JSON text to it.

mod counted;
mod keywords;
mod members;
mod repeats;
#[cfg(test)]
mod tests;

use std::fmt;

use aws_lc_rs::digest::{Context, SHA256};
use jsonschema::{PatternCache, PatternOptions, Registry, ValidationError, Validator, json::JsonText};
use serde::Serialize;
use serde_json::Value;

use self::counted::{Counted, CountedText, within_steps};
pub use self::keywords::for_each_subschema;
pub use self::members::{MemberTypes, Types};

/// The most mismatches that are reported.
pub const MAX_MISMATCHES: usize = 20;
/// A pointer or a message may hold the client's keys.
const MAX_TEXT_BYTES: usize = 256;
/// The values that may be visited to name the mismatches: this many, and some more for each byte.
const BASE_STEPS: usize = 10_000;
const MAX_STEPS: usize = 100_000;
/// What one pattern may take once compiled.
const MAX_PATTERN_BYTES: usize = 4 << 20;

/// Where a named schema is found. Nothing is ever fetched from there.
const NAMED: &str = "json-schema:///schemas/";

/// A compiled schema. Two are equal if they, and all that they refer to, are written alike.
pub struct Schema {
    digest: Vec<u8>,
    validator: Validator<CountedText>,
    pub members: MemberTypes,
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
        Ok(Schema { digest: digest.finish().as_ref().into(), validator, members: MemberTypes::of(root, named) })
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
    /// Fails with 1 to [`MAX_MISMATCHES`] of them.
    pub fn check(&self, json: &[u8]) -> Result<(), Vec<Mismatch>> {
        let document =
            JsonText::parse(json).map_err(|error| vec![Mismatch::new("", format_args!("not JSON: {error}"))])?;
        let repeats = repeats::find(json, document.root());
        if !repeats.is_empty() {
            return Err(repeats);
        }
        let root = Counted(document.root());
        if self.validator.is_valid(root) {
            return Ok(());
        }
        // Naming the mismatches tries every branch of every `anyOf`, which a recursive schema makes exponential.
        let steps = MAX_STEPS.min(BASE_STEPS + 4 * json.len());
        let describe = |error: ValidationError| Mismatch::new(error.instance_path(), error.masked_with("the value"));
        let all = || self.validator.iter_errors(root).take(MAX_MISMATCHES).map(describe).collect::<Vec<_>>();
        let first = || Vec::from_iter(self.validator.validate(root).err().map(describe));
        let found = within_steps(steps, all).or_else(|| within_steps(steps, first)).filter(|found| !found.is_empty());
        Err(found.unwrap_or_else(|| vec![Mismatch::new("", "the value does not match the schema")]))
    }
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
    let text = text.to_string();
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].into()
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
