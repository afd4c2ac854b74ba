//! Typed reads from a JSON tree. A bad value is noted and reading goes on, so that one run
//! reports every problem; nothing read is used unless `finish` finds none.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::ops::RangeInclusive;

pub use jsonc_parser::ast::{ObjectProp as Entry, Value as Node};
use jsonc_parser::common::Ranged;

use super::files::Locator;
use super::problems::{MAX_PROBLEMS, Problems, likely_fix, printable};
use super::variables::Variables;
use crate::config::model::FileLine;

pub struct Reader<'t> {
    locator: Locator<'t>,
    pub(super) variables: Variables<'t>,
    /// A set, because `defaults` is read again for each rule.
    found: BTreeSet<(usize, String)>,
    omitted: usize,
}

/// An object whose keys are all known.
#[derive(Clone, Copy, Default)]
pub struct Fields<'n>(pub &'n [Entry<'n>]);

impl<'n> Fields<'n> {
    pub fn get(self, name: &str) -> Option<&'n Node<'n>> {
        self.0.iter().find(|entry| entry.name.as_str() == name).map(|entry| &entry.value)
    }
}

impl<'t> Reader<'t> {
    pub fn new(text: &'t str) -> Self {
        Self::of_files(Locator::of_json(text), Variables::default())
    }

    pub(super) fn of_files(locator: Locator<'t>, variables: Variables<'t>) -> Self {
        Self { locator, variables, found: BTreeSet::new(), omitted: 0 }
    }

    pub fn line(&self, at: &impl Ranged) -> FileLine {
        self.locator.line(at.start())
    }

    pub fn report(&mut self, at: &impl Ranged, message: impl AsRef<str>) {
        if self.is_full() {
            self.omitted += 1;
        } else {
            self.found.insert((at.start(), printable(message.as_ref())));
        }
    }

    pub fn is_full(&self) -> bool {
        self.found.len() >= MAX_PROBLEMS
    }

    pub fn reject<T>(&mut self, at: &impl Ranged, message: impl AsRef<str>) -> Option<T> {
        self.report(at, message);
        None
    }

    pub fn accept<T, E: Display>(&mut self, at: &impl Ranged, result: Result<T, E>) -> Option<T> {
        result.map_err(|error| self.report(at, error.to_string())).ok()
    }

    pub fn finish<T>(self, value: T) -> Result<T, Problems> {
        if self.found.is_empty() {
            return Ok(value);
        }
        // A mistake that aliases repeat is reported once.
        let located: BTreeSet<_> =
            self.found.into_iter().map(|(at, message)| self.locator.problem(at, message)).collect();
        Err(Problems { list: located.into_iter().collect(), omitted: self.omitted })
    }

    pub fn expected<T>(&mut self, node: &Node, what: &str) -> Option<T> {
        let found = match node {
            Node::StringLit(text) if text.value.is_empty() => "empty text",
            Node::StringLit(_) => "text in quotes",
            Node::NumberLit(number) => number.value,
            Node::BooleanLit(flag) if flag.value => "true",
            Node::BooleanLit(_) => "false",
            Node::Object(_) => "an object",
            Node::Array(list) if list.elements.is_empty() => "an empty list",
            Node::Array(_) => "a list",
            Node::NullKeyword(_) => "null",
        };
        self.reject(node, format!("expected {what}, found {found}"))
    }

    /// The entries of an object whose keys are the user's to choose.
    pub fn entries<'n>(&mut self, node: &'n Node<'n>, what: &str) -> Option<&'n [Entry<'n>]> {
        let Node::Object(object) = node else {
            return self.expected(node, &format!("{what} as an object"));
        };
        self.report_repeats(&object.properties);
        Some(&object.properties)
    }

    pub fn report_repeats(&mut self, entries: &[Entry]) {
        let mut seen = HashMap::with_capacity(entries.len());
        for entry in entries {
            if let Some(first) = seen.insert(entry.name.as_str(), entry) {
                let (name, line) = (entry.name.as_str(), self.line(first));
                let fix =
                    if name.starts_with('/') { "put the rules of one pattern in a list" } else { "keep one of them" };
                self.report(entry, format!("repeated key `{name}`, also on {line}; {fix}"));
            }
        }
    }

    pub fn fields<'n>(&mut self, node: &'n Node<'n>, what: &str, known: &[&str]) -> Option<Fields<'n>> {
        let entries = self.entries(node, what)?;
        for entry in entries.iter().filter(|entry| !known.contains(&entry.name.as_str())) {
            let name = entry.name.as_str();
            let fix = if self.is_full() { String::new() } else { likely_fix(name, known) };
            self.report(entry, format!("unknown field `{name}` in {what}; {fix}"));
        }
        Some(Fields(entries))
    }

    pub fn required<'n>(&mut self, object: &Node, fields: Fields<'n>, name: &str) -> Option<&'n Node<'n>> {
        let node = fields.get(name);
        if node.is_none() {
            self.missing(object, name);
        }
        node
    }

    pub fn missing(&mut self, object: &Node, name: &str) {
        self.report(object, format!("`{name}` is missing"));
    }

    pub fn list<'n>(&mut self, node: &'n Node<'n>, what: &str) -> &'n [Node<'n>] {
        match node {
            Node::Array(list) => &list.elements,
            _ => self.expected(node, &format!("a list of {what}")).unwrap_or_default(),
        }
    }

    /// One value, or a list of at least one.
    pub fn one_or_more<'n>(&mut self, node: &'n Node<'n>, what: &str) -> &'n [Node<'n>] {
        match node {
            Node::Array(list) if list.elements.is_empty() => {
                self.expected(node, &format!("at least one {what}")).unwrap_or_default()
            }
            Node::Array(list) => &list.elements,
            _ => std::slice::from_ref(node),
        }
    }

    /// Text that is not empty.
    pub fn text<'n>(&mut self, node: &'n Node<'n>, what: &str) -> Option<&'n str> {
        match node {
            Node::StringLit(text) if !text.value.is_empty() => Some(&text.value),
            _ => self.expected(node, what),
        }
    }

    pub fn flag(&mut self, node: Option<&Node>) -> Option<bool> {
        match node? {
            Node::BooleanLit(flag) => Some(flag.value),
            other => self.expected(other, "true or false"),
        }
    }

    pub fn integer<T: TryFrom<u64>>(
        &mut self,
        node: Option<&Node>,
        what: &str,
        range: RangeInclusive<u64>,
    ) -> Option<T> {
        let node = node?;
        // Generators write whole numbers as `3000.0` or `1e6` too.
        let number = node.as_number_lit().and_then(|number| number.value.parse::<f64>().ok());
        let whole = number.filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|number| number as u64);
        let allowed = whole.filter(|whole| range.contains(whole)).and_then(|whole| T::try_from(whole).ok());
        allowed.or_else(|| {
            self.expected(node, &format!("{what} as a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn number(&mut self, node: Option<&Node>, what: &str, range: RangeInclusive<f64>) -> Option<f64> {
        let node = node?;
        let number = node.as_number_lit().and_then(|number| number.value.parse().ok());
        number
            .filter(|number| range.contains(number))
            .or_else(|| self.expected(node, &format!("{what} as a number from {} to {}", range.start(), range.end())))
    }

    pub fn choice<T: Copy>(&mut self, node: Option<&Node>, what: &str, choices: &[(&str, T)]) -> Option<T> {
        let node = node?;
        let word = self.text(node, &format!("{what} as text"))?;
        choices.iter().find(|(name, _)| *name == word).map(|(_, choice)| *choice).or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            self.reject(node, format!("unknown {what} `{word}`; {}", likely_fix(word, &names)))
        })
    }

    /// Any JSON, as compact text with its numbers as written.
    pub fn json_text(&mut self, node: &Node) -> String {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        match node {
            Node::StringLit(text) => quoted(&text.value),
            Node::NumberLit(number) => number.value.into(),
            Node::BooleanLit(flag) => flag.value.to_string(),
            Node::NullKeyword(_) => "null".into(),
            Node::Array(list) => {
                let items: Vec<_> = list.elements.iter().map(|item| self.json_text(item)).collect();
                format!("[{}]", items.join(","))
            }
            Node::Object(_) => {
                let entries = self.entries(node, "a value").unwrap_or_default().iter();
                let members: Vec<_> = entries
                    .map(|entry| format!("{}:{}", quoted(entry.name.as_str()), self.json_text(&entry.value)))
                    .collect();
                format!("{{{}}}", members.join(","))
            }
        }
    }
}

/// A node as it is shown back to operators.
pub fn shown(node: &Node) -> serde_json::Value {
    match node {
        Node::StringLit(text) => text.value.as_ref().into(),
        Node::NumberLit(number) => number.value.parse().map_or_else(|_| number.value.into(), serde_json::Value::Number),
        Node::BooleanLit(flag) => flag.value.into(),
        Node::NullKeyword(_) => serde_json::Value::Null,
        Node::Array(list) => list.elements.iter().map(shown).collect(),
        Node::Object(object) => {
            object.properties.iter().map(|entry| (entry.name.as_str(), shown(&entry.value))).collect()
        }
    }
}
