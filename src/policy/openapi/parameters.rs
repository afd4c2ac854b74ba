//! What an operation declares that it reads.

use serde_json::{Value, json};

use super::requirements::{CONDITION, PUBLIC};
use super::spec::{Object, Spec};
use super::template::Template;
use crate::config::model::{Field, is_same_name};

pub struct Parameters {
    /// The operation's own first.
    declared: Vec<Object>,
    /// Also if some parameter cannot be read or is an object, since that one could hold any field.
    may_have_body: bool,
    pub is_from_google: bool,
}

impl Parameters {
    /// `levels` is the operation, its path item and the document.
    pub fn of(spec: &Spec, levels: &[&Object]) -> Self {
        let own_levels = levels.split_last().map_or(&[][..], |(_, own)| own);
        let lists = own_levels.iter().filter_map(|level| level.get("parameters")).filter(|list| !list.is_null());
        let listed = lists.flat_map(|list| list.as_array().map_or(std::slice::from_ref(list), Vec::as_slice));
        let read: Vec<Option<Object>> = listed.map(|parameter| spec.object(parameter).ok()).collect();
        let is_outside_body = |parameter: &Option<Object>| {
            let place = parameter.as_ref().and_then(|parameter| parameter.get("in")?.as_str());
            let schema = parameter.as_ref().and_then(|parameter| parameter.get("schema")).map(|it| spec.resolve(it));
            let is_object = schema.is_some_and(|it| {
                it.is_err() || it.is_ok_and(|it| it["type"] == "object" || !it["properties"].is_null())
            });
            matches!(place, Some("path" | "query" | "header" | "cookie")) && !is_object
        };
        let has_body = own_levels.iter().any(|level| level.get("requestBody").is_some_and(|body| !body.is_null()));
        Self {
            is_from_google: spec.is_from_google(),
            may_have_body: has_body || !read.iter().all(is_outside_body),
            declared: read.into_iter().flatten().collect(),
        }
    }

    pub fn in_path(&self, name: &str) -> Option<&Object> {
        self.placed("path").find(|it| text(it, "name") == name)
    }

    /// Those whose `in` is `place`.
    pub fn placed(&self, place: &'static str) -> impl Iterator<Item = &Object> {
        self.declared.iter().filter(move |it| text(it, "in") == place)
    }

    /// Such a condition would refuse every honest caller. With a path parameter or a body it stays
    /// as it is: the value may be there under another name, where nothing would check it.
    pub fn make_undeclared_optional(&self, access: &mut Object, template: &Template, remarks: &mut Vec<String>) {
        if self.may_have_body || template.has_parameter() || access.contains_key(PUBLIC) {
            return;
        }
        for (key, expected) in access.get_mut(CONDITION).and_then(Value::as_object_mut).into_iter().flatten() {
            // A header or a claim that must have some value is the guard itself, and a tenant is the caller's own.
            let name = match Field::parse(key, &[]) {
                Ok(field) if field.is_tenant() => continue,
                Ok(Field::Anywhere { name, .. } | Field::Query(name) | Field::Body(name)) => name,
                _ => continue,
            };
            if self.declared.iter().any(|it| is_same_name(text(it, "name"), &name)) || *expected == "required" {
                continue;
            }
            if !expected.is_object() {
                *expected = json!({ "$eq": expected.take() });
            }
            if expected.get("$optional").is_none() {
                expected["$optional"] = true.into();
                remarks.push(format!(
                    "the condition on `{key}` is made `$optional`, as the operation has no such parameter, no path \
                     parameter and no body"
                ));
            }
        }
    }
}

fn text<'o>(object: &'o Object, key: &str) -> &'o str {
    object.get(key).and_then(Value::as_str).unwrap_or_default()
}
