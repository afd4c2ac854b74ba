//! Following a schema to those that it applies to the same value.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::NAMED;
use super::keywords::{one_or_more, subschemas};

/// The named schemas that one leads to.
pub type Named<'s> = [(&'s str, &'s Value)];

/// A schema, with the one that its `#` means.
#[derive(Clone, Copy)]
pub struct Place<'s> {
    pub schema: &'s Value,
    root: &'s Value,
}

impl<'s> Place<'s> {
    pub fn root(root: &'s Value) -> Self {
        Self { schema: root, root }
    }

    /// The schemas that this one itself applies to its own value.
    pub fn beside(self, named: &Named<'s>) -> Vec<Self> {
        let written = self.under(&["allOf", "anyOf", "oneOf", "not", "if", "then", "else"]);
        let dependent = ["dependentSchemas", "dependencies"].into_iter().flat_map(|it| self.by_name(it));
        let referred = ["$ref", "$dynamicRef"].into_iter().filter_map(|keyword| self.referred(keyword, named));
        written.chain(dependent.map(|(_, schema)| schema)).chain(referred).collect()
    }

    /// This schema, and all that it may apply to the same value.
    pub fn applied(self, named: &Named<'s>) -> Vec<Self> {
        self.closure(|place| place.beside(named))
    }

    /// This schema, and all that are written within it.
    pub fn written(self) -> Vec<Self> {
        self.closure(|place| subschemas(place.schema).map(|schema| Self { schema, ..place }).collect())
    }

    pub fn under(self, keywords: &'static [&str]) -> impl Iterator<Item = Self> {
        let held = keywords.iter().filter_map(move |keyword| self.schema.get(keyword));
        held.flat_map(one_or_more).map(move |schema| Self { schema, ..self })
    }

    pub fn by_name(self, keyword: &str) -> impl Iterator<Item = (&'s String, Self)> + use<'s> {
        let members = self.schema.get(keyword).and_then(Value::as_object).into_iter().flatten();
        members.map(move |(name, schema)| (name, Self { schema, ..self }))
    }

    fn closure(self, next: impl Fn(Self) -> Vec<Self>) -> Vec<Self> {
        let (mut all, mut pending, mut seen) = (Vec::new(), vec![self], HashSet::new());
        while let Some(place) = pending.pop() {
            if seen.insert(std::ptr::from_ref(place.schema)) {
                pending.extend(next(place));
                all.push(place);
            }
        }
        all
    }

    pub fn referred(self, keyword: &str, named: &Named<'s>) -> Option<Self> {
        let (address, fragment) = self.schema.get(keyword)?.as_str()?.split_once('#')?;
        let root = match address.strip_prefix(NAMED) {
            Some(name) => named.iter().find(|(own, _)| *own == name)?.1,
            None => self.root,
        };
        let fragment = percent_decode_str(fragment).decode_utf8_lossy();
        let has_anchor = |it: &Self| ["$anchor", "$dynamicAnchor"].iter().any(|name| it.schema[name] == *fragment);
        let pointed_at = root.pointer(&fragment).map(|schema| Self { schema, root });
        pointed_at.or_else(|| Self::root(root).written().into_iter().find(has_anchor))
    }
}
