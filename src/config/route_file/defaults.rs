//! Gives a rule the fields of `defaults` that it omits.

use super::reader::{Fields, Node, Reader};
use super::rule::RuleFields;
use super::table::Table;

/// A rule's own fields over those of `defaults`.
#[derive(Clone, Copy)]
pub struct Layers<'n> {
    own: Fields<'n>,
    defaults: Fields<'n>,
}

impl<'n> Layers<'n> {
    /// `defaults`, under a rule that has no field.
    pub fn of_defaults(reader: &mut Reader, node: Option<&'n Node<'n>>) -> Self {
        let defaults = node.and_then(|node| reader.fields(node, "`defaults`", RuleFields::NAMES));
        Self { own: Fields::default(), defaults: defaults.unwrap_or_default() }
    }

    /// Fields with no `defaults` under them.
    pub fn alone(own: Fields<'n>) -> Self {
        Self { own, defaults: Fields::default() }
    }

    pub fn with_rule(self, reader: &mut Reader, node: &'n Node<'n>) -> Option<Self> {
        Some(Self { own: reader.fields(node, "a rule", RuleFields::NAMES)?, ..self })
    }

    /// The fields as the rule itself has them, `null` included.
    pub fn own(self) -> RuleFields<'n> {
        RuleFields::bind(|name| self.own.get(name))
    }

    /// The fields that apply to the rule.
    pub fn merged(self) -> RuleFields<'n> {
        RuleFields::bind(|name| self.get(name))
    }

    /// The fields that apply, as a JSON object.
    pub fn json(self, reader: &mut Reader) -> Box<str> {
        let members = RuleFields::NAMES
            .iter()
            .filter_map(|name| Some(format!("\"{name}\":{}", reader.json_text(self.get(name)?))));
        format!("{{{}}}", members.collect::<Vec<_>>().join(",")).into()
    }

    /// `null` declines a default. With none to decline it is an error like any wrong type.
    fn get(self, name: &str) -> Option<&'n Node<'n>> {
        match (self.own.get(name), self.defaults.get(name)) {
            (Some(Node::NullKeyword(_)), Some(_)) => None,
            (own, default) => own.or(default),
        }
    }
}
