//! The types that a schema names for the members of an object. A query's text is read as those.

use std::collections::BTreeMap;

use serde_json::Value;

use super::keywords::one_or_more;
use super::places::{Named, Place};

/// The types that a schema names for one value. With none of them, it is text.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Types {
    pub integer: bool,
    pub number: bool,
    pub boolean: bool,
    pub string: bool,
    pub array: bool,
}

#[derive(Debug, Default)]
pub struct MemberTypes {
    /// Each with the types of its items.
    pub by_name: BTreeMap<String, (Types, Types)>,
    /// For any other name.
    pub others: (Types, Types),
}

impl MemberTypes {
    pub(super) fn of(root: &Value, named: &Named) -> Self {
        let mut found = Self::default();
        for object in Place::root(root).applied(named) {
            for (name, member) in object.by_name("properties") {
                add_types(member, found.by_name.entry(name.clone()).or_default(), named);
            }
            let patterned = object.by_name("patternProperties").map(|(_, member)| member);
            for member in patterned.chain(object.under(&["additionalProperties", "unevaluatedProperties"])) {
                add_types(member, &mut found.others, named);
            }
        }
        found
    }
}

fn add_types<'s>(member: Place<'s>, (own, items): &mut (Types, Types), named: &Named<'s>) {
    for value in member.applied(named) {
        own.add(value.schema);
        let of_items = value.under(&["items", "prefixItems", "contains"]).flat_map(|item| item.applied(named));
        of_items.for_each(|item| items.add(item.schema));
    }
}

impl Types {
    fn add(&mut self, schema: &Value) {
        let named = schema.get("type").into_iter().flat_map(one_or_more).filter_map(Value::as_str);
        let listed = schema.get("enum").into_iter().flat_map(one_or_more).chain(schema.get("const"));
        let of_listed = listed.map(|value| match value {
            Value::Number(number) if number.is_f64() => "number",
            Value::Number(_) => "integer",
            Value::Bool(_) => "boolean",
            Value::String(_) => "string",
            _ => "",
        });
        // A bound says nothing about text, so `{"maximum": 5}` alone must make a number of it.
        let implies =
            |keywords: &[&str]| schema.get("type").is_none() && keywords.iter().any(|it| schema.get(it).is_some());
        self.number |= implies(&["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"]);
        self.string |= implies(&["pattern", "minLength", "maxLength"]);
        for name in named.chain(of_listed) {
            match name {
                "integer" => self.integer = true,
                "number" => self.number = true,
                "boolean" => self.boolean = true,
                "string" => self.string = true,
                "array" => self.array = true,
                _ => {}
            }
        }
    }
}
