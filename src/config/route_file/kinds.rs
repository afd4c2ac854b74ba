//! The kinds of value that a field holds. Each reads a value and writes its schema from the same bounds.

mod numbers;
mod quantities;

use serde_json::{Value, json};

pub use self::numbers::{Integer, Number, count, integer, number};
pub use self::quantities::{Size, Time, millis, millis_within, seconds, size};
use super::reader::{Node, Reader};
use super::schema;
use super::table::Declaration;

/// A name or a description.
type Words = &'static str;

pub trait Kind: Copy {
    fn schema(&self, description: &str) -> Value;
}

/// A kind whose declaration says all that is needed to read it.
pub trait Scalar: Kind {
    type Value;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<Self::Value>;

    /// The value as a file would have it.
    fn written(&self, value: Self::Value) -> Value;
}

/// A scalar with a default, which `Declaration::or` gives it.
#[derive(Clone, Copy)]
pub struct Defaulted<K: Scalar<Value: Copy>> {
    pub kind: K,
    pub default: K::Value,
}

impl<K: Scalar<Value: Copy>> Kind for Defaulted<K> {
    fn schema(&self, description: &str) -> Value {
        let mut schema = self.kind.schema(description);
        schema["default"] = self.kind.written(self.default);
        schema
    }
}

/// A field with a reader of its own, which takes `Field::node`.
#[derive(Clone, Copy)]
pub struct Custom(fn() -> Value);

pub const fn custom(name: Words, description: Words, schema: fn() -> Value) -> Declaration<Custom> {
    Declaration::new(name, description, Custom(schema))
}

impl Kind for Custom {
    fn schema(&self, description: &str) -> Value {
        schema::described(description, self.0())
    }
}

#[derive(Clone, Copy)]
pub struct Flag;

pub const fn flag(name: Words, description: Words) -> Declaration<Flag> {
    Declaration::new(name, description, Flag)
}

impl Kind for Flag {
    fn schema(&self, description: &str) -> Value {
        json!({ "description": description, "type": "boolean" })
    }
}

impl Scalar for Flag {
    type Value = bool;

    fn read(&self, reader: &mut Reader, node: &Node, _: &str) -> Option<bool> {
        reader.flag(Some(node))
    }

    fn written(&self, value: bool) -> Value {
        value.into()
    }
}

/// Text that is not empty.
#[derive(Clone, Copy)]
pub struct Text;

pub const fn text(name: Words, description: Words) -> Declaration<Text> {
    Declaration::new(name, description, Text)
}

impl Kind for Text {
    fn schema(&self, description: &str) -> Value {
        schema::described(description, schema::text())
    }
}

impl Scalar for Text {
    type Value = String;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<String> {
        reader.text(node, label).map(String::from)
    }

    fn written(&self, value: String) -> Value {
        value.into()
    }
}

/// One of a few words, each of which stands for a `T`.
#[derive(Clone, Copy)]
pub struct Choice<T: 'static>(&'static [(Words, T)]);

pub const fn choice<T: Copy>(
    name: Words,
    description: Words,
    choices: &'static [(Words, T)],
) -> Declaration<Choice<T>> {
    Declaration::new(name, description, Choice(choices))
}

impl<T: Copy> Kind for Choice<T> {
    fn schema(&self, description: &str) -> Value {
        schema::described(description, schema::choice(self.0))
    }
}

impl<T: Copy + PartialEq> Scalar for Choice<T> {
    type Value = T;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<T> {
        reader.choice(Some(node), label, self.0)
    }

    fn written(&self, value: T) -> Value {
        self.0.iter().find(|(_, choice)| *choice == value).map(|(word, _)| *word).into()
    }
}
