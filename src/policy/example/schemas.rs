//! Gives an example the query and the body that its rule's `validate` asks for.

use http::Method;
use serde_json::Value;

use super::Example;
use crate::access::Draft;
use crate::config::model::{AnyOf, Condition, Field, Requirement, Requirements, Validation};
use crate::json_schema::Schema;
use crate::outbound::encode_segment;

impl Example {
    /// What the conditions have chosen stands.
    pub(super) fn match_schemas(&mut self, wanted: &Validation, met: &Requirements, method: &Method, draft: &Draft) {
        // A bare name is read from the query and the body alike, so each must have the value that was chosen.
        let chosen = |name: &str| {
            let mut bare = met.fields().into_iter().filter(|field| matches!(field, Field::Anywhere { .. }));
            draft.get(bare.find(|field| field.name_in_body() == Some(name))?)
        };
        if let Some(Value::Object(parameters)) = wanted.query.as_deref().map(Schema::example) {
            for (name, value) in parameters {
                let is_there = form_urlencoded::parse(self.query().as_bytes()).any(|(own, _)| own == name);
                let values = chosen(&name).map_or_else(|| texts(value), |chosen| vec![chosen]);
                for value in values.iter().filter(|_| !is_there) {
                    self.add_to_query(&format!("{}={}", encode_segment(&name), encode_segment(value)));
                }
            }
        }
        if let Some(schema) = wanted.body.as_ref().filter(|_| !(self.body.is_null() && wanted.may_lack_body(method))) {
            let mut body = schema.example();
            for (name, value) in body.as_object_mut().into_iter().flatten() {
                chosen(name).into_iter().for_each(|chosen| merge(value, chosen.into()));
            }
            if !self.body.is_null() {
                merge(&mut body, self.body.take());
            }
            // A case's body that is text is sent as it is.
            self.body = if body.is_string() || body.is_null() { body.to_string().into() } else { body };
        }
    }
}

/// Only a wrong value fails these, and not the lack of one.
pub fn with_optional_fields(requirements: &Requirements) -> Requirements {
    let each = requirements.0.iter().map(|requirement| match requirement {
        Requirement::Condition(it) => Requirement::Condition(Condition { is_optional: true, ..it.clone() }),
        Requirement::AnyOf(AnyOf(members)) => {
            Requirement::AnyOf(AnyOf(members.iter().map(with_optional_fields).collect()))
        }
        other => other.clone(),
    });
    Requirements(each.collect())
}

fn texts(value: Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.into_iter().flat_map(texts).collect(),
        Value::String(text) => vec![text],
        other => vec![other.to_string()],
    }
}

/// Conditions choose text, which takes the type that the schema has in its place.
fn merge(target: &mut Value, chosen: Value) {
    match (target, chosen) {
        (Value::Object(target), Value::Object(members)) => {
            members.into_iter().for_each(|(name, value)| merge(target.entry(name).or_insert(Value::Null), value));
        }
        (target @ Value::Array(_), Value::String(words)) => *target = words.split(' ').collect(),
        (target, Value::String(text)) if !target.is_string() => {
            *target = serde_json::from_str(&text).unwrap_or(text.into());
        }
        (target, chosen) => *target = chosen,
    }
}
