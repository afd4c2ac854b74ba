//! The parts of JSON Schema that fields are described with.

use std::ops::RangeInclusive;

use serde_json::{Map, Value, json};

use super::table::Property;

pub fn described(description: &str, mut schema: Value) -> Value {
    if let Some(keywords) = schema.as_object_mut() {
        keywords.shift_insert(0, "description".into(), description.into());
    }
    schema
}

/// An object with these fields and no other.
pub fn object(
    properties: impl IntoIterator<Item = Property>,
    required: impl IntoIterator<Item = &'static str>,
) -> Value {
    let properties = Value::from_iter(properties);
    let mut object = json!({ "type": "object", "additionalProperties": false, "properties": properties });
    let required = Vec::from_iter(required);
    if !required.is_empty() {
        object["required"] = required.into();
    }
    object
}

/// An object whose keys are the user's to choose.
pub fn map(values: Value) -> Value {
    json!({ "type": "object", "additionalProperties": values })
}

pub fn map_of_strings() -> Value {
    map(json!({ "type": "string" }))
}

pub fn list(item: Value) -> Value {
    json!({ "type": "array", "items": item })
}

pub fn one_or_more(item: Value) -> Value {
    json!({ "anyOf": [item, { "type": "array", "minItems": 1, "items": item }] })
}

/// The description stays outermost, where editors look for it.
pub fn or_null(mut schema: Value) -> Value {
    let description = schema.as_object_mut().and_then(|keywords| keywords.shift_remove("description"));
    json!({ "description": description, "anyOf": [schema, { "type": "null" }] })
}

pub fn reference(definition: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{definition}") })
}

/// A reference that can take a description: draft 7 ignores whatever is beside a `$ref`.
pub fn defined_as(definition: &str) -> Value {
    json!({ "allOf": [reference(definition)] })
}

pub fn anything() -> Value {
    Map::new().into()
}

pub fn text() -> Value {
    json!({ "type": "string", "minLength": 1 })
}

pub fn choice<T>(choices: &[(&str, T)]) -> Value {
    json!({ "enum": choices.iter().map(|(word, _)| *word).collect::<Value>() })
}

pub fn integer(range: RangeInclusive<u64>) -> Value {
    json!({ "type": "integer", "minimum": range.start(), "maximum": range.end() })
}
