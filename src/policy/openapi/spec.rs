//! An OpenAPI or Swagger document: its two syntaxes, its references and its servers.

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};

use super::Untranslatable;
use crate::config::route_file::reader::{Reader, shown};
use crate::config::route_file::{Problems, text};

/// A longer chain of references is taken for a circle.
const MAX_REFERENCES: usize = 32;

pub type Object = Map<String, Value>;

pub struct Spec {
    root: Object,
    is_swagger: bool,
}

impl Spec {
    pub fn parse(bytes: &[u8]) -> Result<Self, Problems> {
        let text = text::decode(bytes)?;
        let document = if text.trim_start().starts_with('{') { from_json(&text) } else { from_yaml(&text) }?;
        let has_version =
            |key, major| document.get(key).is_some_and(|it| it.to_string().trim_start_matches('"').starts_with(major));
        let is_swagger = has_version("swagger", '2');
        let is_known = is_swagger != has_version("openapi", '3');
        match document {
            Value::Object(root) if is_known => Ok(Self { root, is_swagger }),
            _ => Err(Problems::at(
                1,
                1,
                "this is not an OpenAPI 3 file, nor Swagger 2: it needs `openapi: 3.x` or `swagger: \"2.0\"` at the top",
            )),
        }
    }

    /// Whether it was converted from one of Google's discovery documents, which drops the `+` of `{+name}`.
    pub fn is_from_google(&self) -> bool {
        let origins = self.root.get("info").and_then(|info| info.get("x-origin")?.as_array());
        origins.into_iter().flatten().any(|origin| origin["format"] == "google")
    }

    /// From OpenAPI 3.1 on, the keywords beside a schema's `$ref` count too.
    pub fn reads_beside_references(&self) -> bool {
        self.root.get("openapi").is_some_and(|version| !version.to_string().trim_start_matches('"').starts_with("3.0"))
    }

    pub fn security_scheme(&self, name: &str) -> Option<&Value> {
        match self.is_swagger {
            true => self.root.get("securityDefinitions")?.get(name),
            false => self.root.get("components")?.get("securitySchemes")?.get(name),
        }
    }

    /// `levels` is the operation, its path item and the document.
    pub fn base_path(&self, levels: &[&Object], notes: &mut Vec<String>) -> Result<String, Untranslatable> {
        match self.root.get("basePath") {
            _ if !self.is_swagger => first_server_path(levels, notes),
            None | Some(Value::Null) => Ok(String::new()),
            Some(Value::String(path)) if !path.contains(['{', '}', '*', '?', '#']) => Ok(path.clone()),
            Some(_) => Err(Untranslatable::BadBasePath),
        }
    }

    pub fn root(&self) -> &Object {
        &self.root
    }

    pub fn paths(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.root.get("paths").and_then(Value::as_object).into_iter().flatten()
    }

    /// Follows `$ref`. Fields beside one are added to what it refers to.
    pub fn resolve(&self, value: &Value) -> Result<Value, Untranslatable> {
        let mut value = value.clone();
        for _ in 0..MAX_REFERENCES {
            let Some(reference) = value.as_object_mut().and_then(|object| object.shift_remove("$ref")) else {
                return Ok(value);
            };
            let mut target = self.find(&reference)?.clone();
            for (key, beside) in value.as_object().into_iter().flatten() {
                let replaced = target.as_object_mut().and_then(|target| target.insert(key.clone(), beside.clone()));
                if replaced.is_some_and(|replaced| replaced != *beside)
                    && !matches!(key.as_str(), "summary" | "description")
                {
                    return Err(Untranslatable::ConflictingReference { key: key.clone(), reference });
                }
            }
            value = target;
        }
        Err(Untranslatable::CircularReferences)
    }

    pub fn object(&self, value: &Value) -> Result<Object, Untranslatable> {
        match self.resolve(value)? {
            Value::Object(object) => Ok(object),
            _ => Err(Untranslatable::NotAnObject),
        }
    }

    pub fn find(&self, reference: &Value) -> Result<&Value, Untranslatable> {
        let pointer = reference.as_str().and_then(|text| text.strip_prefix("#/"));
        let pointer = pointer.ok_or_else(|| Untranslatable::ForeignReference(reference.clone()))?;
        let pointer = percent_decode_str(pointer).decode_utf8_lossy();
        let (section, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
        self.root
            .get(section)
            .and_then(|section| section.pointer(rest))
            .ok_or_else(|| Untranslatable::DanglingReference(reference.clone()))
    }
}

fn from_json(text: &str) -> Result<Value, Problems> {
    let root = text::parse_tree(text)?;
    let mut reader = Reader::new(text);
    // For its report of repeated keys, one of which could hide a permission.
    reader.json_text(&root);
    reader.finish(shown(&root))
}

fn from_yaml(text: &str) -> Result<Value, Problems> {
    // The size of the file is bounded already, and real specs pass the default node count.
    let budget =
        serde_saphyr::budget! { max_nodes: 5_000_000, max_events: 10_000_000, enforce_alias_anchor_ratio: false };
    let options = serde_saphyr::options! { strict_booleans: true, budget: budget };
    serde_saphyr::from_str_with_options(text, options).map_err(|error| {
        let (line, column) = error.location().map_or((1, 1), |at| (at.line() as usize, at.column() as usize));
        let message = error.without_snippet().render_with_formatter(&serde_saphyr::UserMessageFormatter);
        let fix = match text.lines().nth(line.saturating_sub(1)).unwrap_or_default() {
            written if written.contains(": {{") => "; a `{{placeholder}}` goes in quotes",
            _ if text.contains(":\u{a0}") => "; a colon in the file has a no-break space after it",
            _ => "",
        };
        Problems::at(line, column, format!("invalid YAML: {message}{fix}"))
    })
}

/// The path of the first server at the innermost of `levels` that lists any.
fn first_server_path(levels: &[&Object], notes: &mut Vec<String>) -> Result<String, Untranslatable> {
    let mut lists = levels.iter().filter_map(|level| level.get("servers"));
    let Some(servers) = lists.find(|servers| !servers.as_array().is_some_and(Vec::is_empty)) else {
        return Ok(String::new());
    };
    let mut paths = servers.as_array().ok_or(Untranslatable::ServersNotAList)?.iter().map(server_path);
    let first = paths.next().unwrap_or(Ok(String::new()))?;
    for other in paths.flatten().filter(|other| *other != first) {
        notes.push(format!("the servers have different base paths: `{first}/` is used, `{other}/` is not"));
    }
    Ok(first)
}

fn server_path(server: &Value) -> Result<String, Untranslatable> {
    let mut url = server["url"].as_str().ok_or(Untranslatable::ServerWithoutUrl)?.to_owned();
    for (name, variable) in server["variables"].as_object().into_iter().flatten() {
        match &variable["default"] {
            Value::String(default) => url = url.replace(&format!("{{{name}}}"), default),
            Value::Number(default) => url = url.replace(&format!("{{{name}}}"), &default.to_string()),
            _ => {}
        }
        if url.len() > 4096 {
            return Err(Untranslatable::ServerUrlTooLong);
        }
    }
    let path = match url.split_once("//") {
        Some((_, rest)) => rest.split_once('/').map_or("", |(_, path)| path),
        None => url.trim_start_matches('.'),
    };
    if path.contains(['{', '}']) {
        return Err(Untranslatable::VariableWithoutDefault);
    }
    Ok(path.split('/').filter(|segment| !segment.is_empty()).flat_map(|segment| ["/", segment]).collect())
}
