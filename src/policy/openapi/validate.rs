//! An operation's `validate`, from the body and the query parameters that it declares.

use serde_json::{Value, json};

use super::parameters::Parameters;
use super::schemas::Schemas;
use super::spec::{Object, Spec};

/// What a parameter of Swagger 2 has beside the keywords of its schema.
const NOT_SCHEMA: [&str; 5] = ["name", "in", "required", "collectionFormat", "allowEmptyValue"];

/// `levels` is the operation, its path item and the document. `None` if there is nothing to check.
pub fn of(
    spec: &Spec,
    levels: &[&Object],
    parameters: &Parameters,
    schemas: &mut Schemas,
    remarks: &mut Vec<String>,
) -> Option<Value> {
    let mut validate = Object::new();
    if let Some(query) = query(spec, parameters, remarks) {
        validate.insert("query".into(), schemas.convert(query, remarks));
    }
    if let Some((body, is_required)) = body(spec, levels, parameters, remarks) {
        validate.insert("body".into(), schemas.convert(body, remarks));
        validate.extend((!is_required).then(|| ("optional_body".into(), true.into())));
    }
    (!validate.is_empty()).then(|| validate.into())
}

fn query(spec: &Spec, parameters: &Parameters, remarks: &mut Vec<String>) -> Option<Value> {
    let (mut properties, mut required, mut has_unchecked) = (Object::new(), Vec::new(), false);
    for parameter in parameters.placed("query") {
        let field = |name| parameter.get(name).unwrap_or(&Value::Null);
        let Some(name) = field("name").as_str().filter(|name| !properties.contains_key(*name)) else { continue };
        let own_keywords = parameter.iter().filter(|(key, _)| !NOT_SCHEMA.contains(&key.as_str()));
        let (mut schema, is_repeated) = match parameter.get("schema") {
            Some(schema) => (
                schema.clone(),
                field("explode").as_bool().unwrap_or(field("style").as_str().is_none_or(|it| it == "form")),
            ),
            None if parameter.contains_key("type") => (
                own_keywords.map(|(key, value)| (key.clone(), value.clone())).collect(),
                field("collectionFormat") == "multi",
            ),
            None => (json!({ "type": "string" }), true),
        };
        if field("style") == "deepObject" || may_be(spec, &schema, "object") {
            remarks.push(format!("the query parameter `{name}` is not checked, as it is an object"));
            has_unchecked = true;
            continue;
        }
        if !is_repeated && may_be(spec, &schema, "array") {
            remarks
                .push(format!("the items of the query parameter `{name}` are not checked, as they are in one value"));
            schema = json!({ "type": "string" });
        }
        if *field("allowEmptyValue") == true {
            schema = json!({ "anyOf": [schema, { "const": "" }] });
        }
        required.extend((*field("required") == true).then_some(name));
        properties.insert(name.into(), schema);
    }
    let mut query = (!properties.is_empty()).then(|| json!({ "properties": properties }))?;
    if !required.is_empty() {
        query["required"] = required.into();
    }
    if has_unchecked {
        // As lists, the object's members may be repeated.
        query["additionalProperties"] = json!({ "type": "array" });
    }
    Some(query)
}

fn may_be(spec: &Spec, schema: &Value, kind: &str) -> bool {
    let resolved = |schema: &Value| spec.find(&schema["$ref"]).unwrap_or(schema).clone();
    let schema = resolved(schema);
    let branches = ["allOf", "anyOf", "oneOf"].iter().filter_map(|it| schema[it].as_array()).flatten().map(resolved);
    branches.chain([schema.clone()]).any(|it| {
        it["type"] == kind
            || it["type"].as_array().is_some_and(|kinds| kinds.iter().any(|own| own == kind))
            || kind == "object" && it["properties"].is_object()
    })
}

/// The schema, and whether a body is required.
fn body(spec: &Spec, levels: &[&Object], parameters: &Parameters, remarks: &mut Vec<String>) -> Option<(Value, bool)> {
    let (declared, by_type): (Object, Vec<(String, Value)>) = match parameters.placed("body").next() {
        Some(parameter) => {
            let consumed =
                levels.iter().find_map(|level| level.get("consumes")?.as_array().filter(|it| !it.is_empty()));
            let types =
                consumed.map_or(vec!["application/json"], |types| types.iter().filter_map(Value::as_str).collect());
            let schema = parameter.get("schema")?;
            (parameter.clone(), types.into_iter().map(|kind| (kind.into(), schema.clone())).collect())
        }
        None => {
            let body = spec.object(levels.first()?.get("requestBody")?);
            let body = body.map_err(|why| remarks.push(format!("the body is not checked: {why}"))).ok()?;
            let content = body.get("content")?.as_object()?.iter();
            let by_type = content
                .map(|(kind, media)| (kind.clone(), media.get("schema").cloned().unwrap_or(true.into())))
                .collect();
            (body, by_type)
        }
    };
    if let Some((other, _)) = by_type.iter().find(|(kind, _)| !is_json(kind)) {
        remarks.push(format!("the body is not checked, as it may be {other}"));
        return None;
    }
    let mut schemas: Vec<Value> = by_type.into_iter().map(|(_, schema)| schema).collect();
    schemas.dedup();
    let schema = if schemas.len() > 1 { json!({ "anyOf": schemas }) } else { schemas.pop()? };
    Some((schema, declared.get("required") == Some(&Value::Bool(true))))
}

fn is_json(media_type: &str) -> bool {
    let name = media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    name.ends_with("/json") || name.ends_with("+json")
}
