//! Which keywords hold schemas. The others, such as `const` and `examples`, hold data that may look like one.

use serde_json::{Map, Value};

use super::pointer_step;

/// Each holds a schema, or a list of them.
const DIRECT: [&str; 16] = [
    "additionalItems",
    "additionalProperties",
    "allOf",
    "anyOf",
    "contains",
    "contentSchema",
    "else",
    "if",
    "items",
    "not",
    "oneOf",
    "prefixItems",
    "propertyNames",
    "then",
    "unevaluatedItems",
    "unevaluatedProperties",
];
/// Each holds schemas by name.
const BY_NAME: [&str; 6] =
    ["$defs", "definitions", "dependencies", "dependentSchemas", "patternProperties", "properties"];

/// Shows `visit` the schema and each one within it, the outer first, each with its JSON pointer.
pub fn for_each_subschema(schema: &mut Value, visit: &mut impl FnMut(&mut Map<String, Value>, &str)) {
    walk(schema, "", visit);
}

fn walk(schema: &mut Value, pointer: &str, visit: &mut impl FnMut(&mut Map<String, Value>, &str)) {
    let Value::Object(keywords) = schema else { return };
    visit(keywords, pointer);
    for (keyword, value) in keywords {
        let name = keyword.as_str();
        match value {
            Value::Object(members) if BY_NAME.contains(&name) => {
                for (member, schema) in members {
                    walk(schema, &format!("{pointer}/{name}{}", pointer_step(member)), visit);
                }
            }
            _ if !DIRECT.contains(&name) => {}
            Value::Array(list) => {
                for (index, schema) in list.iter_mut().enumerate() {
                    walk(schema, &format!("{pointer}/{name}/{index}"), visit);
                }
            }
            schema => walk(schema, &format!("{pointer}/{name}"), visit),
        }
    }
}

/// The schemas that are written directly within this one.
pub fn subschemas(schema: &Value) -> impl Iterator<Item = &Value> {
    schema.as_object().into_iter().flatten().flat_map(|(keyword, value)| {
        let by_name =
            value.as_object().filter(|_| BY_NAME.contains(&keyword.as_str())).into_iter().flat_map(Map::values);
        by_name.chain(if DIRECT.contains(&keyword.as_str()) { one_or_more(value) } else { &[] })
    })
}

pub fn one_or_more(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
