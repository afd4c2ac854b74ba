//! The types that a schema names for the members of an object. A query's text is read as those.

use std::collections::{BTreeMap, HashSet};

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::NAMED;

/// The types that a schema names for one value. With none of them, it is text.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Types {
    pub integer: bool,
    pub number: bool,
    pub boolean: bool,
    pub array: bool,
}

#[derive(Debug, Default)]
pub struct MemberTypes {
    /// Each with the types of its items.
    pub by_name: BTreeMap<String, (Types, Types)>,
    /// For any other name.
    pub others: (Types, Types),
}

/// A schema, with the one that its `#` means.
#[derive(Clone, Copy)]
struct Place<'s> {
    schema: &'s Value,
    root: &'s Value,
}

type Named<'s> = [(&'s str, &'s Value)];

impl MemberTypes {
    pub(super) fn of(root: &Value, named: &Named) -> Self {
        let mut found = Self::default();
        for object in (Place { schema: root, root }).applied(named) {
            for (name, member) in object.by_name("properties") {
                member.add_types(found.by_name.entry(name.clone()).or_default(), named);
            }
            let patterned = object.by_name("patternProperties").map(|(_, member)| member);
            for member in patterned.chain(object.under(&["additionalProperties", "unevaluatedProperties"])) {
                member.add_types(&mut found.others, named);
            }
        }
        found
    }
}

impl<'s> Place<'s> {
    fn add_types(self, (own, items): &mut (Types, Types), named: &Named<'s>) {
        for value in self.applied(named) {
            own.add(value.schema);
            let of_items = value.under(&["items", "prefixItems", "contains"]).flat_map(|item| item.applied(named));
            of_items.for_each(|item| items.add(item.schema));
        }
    }

    /// This schema, and those that it may apply to the same value.
    fn applied(self, named: &Named<'s>) -> Vec<Self> {
        let (mut all, mut pending, mut seen) = (Vec::new(), vec![self], HashSet::new());
        while let Some(place) = pending.pop() {
            if seen.insert(std::ptr::from_ref(place.schema)) {
                pending.extend(place.under(&["allOf", "anyOf", "oneOf", "if", "then", "else"]));
                pending.extend(place.by_name("dependentSchemas").map(|(_, schema)| schema));
                pending.extend(place.referred(named));
                all.push(place);
            }
        }
        all
    }

    fn referred(self, named: &Named<'s>) -> Option<Self> {
        let (address, pointer) = self.schema.get("$ref")?.as_str()?.split_once('#')?;
        let root = match address.strip_prefix(NAMED) {
            Some(name) => named.iter().find(|(own, _)| *own == name)?.1,
            None => self.root,
        };
        Some(Self { schema: root.pointer(&percent_decode_str(pointer).decode_utf8_lossy())?, root })
    }

    fn under(self, keywords: &'static [&str]) -> impl Iterator<Item = Self> {
        let held = keywords.iter().filter_map(move |keyword| self.schema.get(keyword));
        held.flat_map(one_or_more).map(move |schema| Self { schema, ..self })
    }

    fn by_name(self, keyword: &str) -> impl Iterator<Item = (&'s String, Self)> {
        let members = self.schema.get(keyword).and_then(Value::as_object).into_iter().flatten();
        members.map(move |(name, schema)| (name, Self { schema, ..self }))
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
            _ => "",
        });
        // A bound says nothing about text, so `{"maximum": 5}` alone must make a number of it.
        let bounds = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"];
        self.number |= schema.get("type").is_none() && bounds.iter().any(|bound| schema.get(bound).is_some());
        for name in named.chain(of_listed) {
            match name {
                "integer" => self.integer = true,
                "number" => self.number = true,
                "boolean" => self.boolean = true,
                "array" => self.array = true,
                _ => {}
            }
        }
    }
}

fn one_or_more(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
