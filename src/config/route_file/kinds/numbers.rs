//! The kinds of field that hold a number.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use serde_json::{Value, json};

use super::{Kind, Scalar, Words};
use crate::config::route_file::reader::{Node, Reader};
use crate::config::route_file::schema;
use crate::config::route_file::table::Declaration;

/// A whole number within bounds, read as a `T`.
#[derive(Clone, Copy)]
pub struct Integer<T> {
    min: u64,
    max: u64,
    read_as: PhantomData<T>,
}

pub const fn integer<T: Copy>(name: Words, description: Words, range: RangeInclusive<u64>) -> Declaration<Integer<T>> {
    Declaration::new(name, description, Integer { min: *range.start(), max: *range.end(), read_as: PhantomData })
}

/// A number of requests or failures: at least one.
pub const fn count(name: Words, description: Words) -> Declaration<Integer<u32>> {
    integer(name, description, 1..=1_000_000_000)
}

impl<T: Copy> Kind for Integer<T> {
    fn schema(&self, description: &str) -> Value {
        schema::described(description, schema::integer(self.min..=self.max))
    }
}

impl<T: Copy + TryFrom<u64> + Into<Value>> Scalar for Integer<T> {
    type Value = T;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<T> {
        reader.integer(Some(node), label, self.min..=self.max)
    }

    fn written(&self, value: T) -> Value {
        value.into()
    }
}

/// A number within bounds, which may have a fraction.
#[derive(Clone, Copy)]
pub struct Number {
    min: f64,
    max: f64,
}

pub const fn number(name: Words, description: Words, range: RangeInclusive<f64>) -> Declaration<Number> {
    Declaration::new(name, description, Number { min: *range.start(), max: *range.end() })
}

impl Kind for Number {
    fn schema(&self, description: &str) -> Value {
        let (min, max) = (self.written(self.min), self.written(self.max));
        json!({ "description": description, "type": "number", "minimum": min, "maximum": max })
    }
}

impl Scalar for Number {
    type Value = f64;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<f64> {
        reader.number(Some(node), label, self.min..=self.max)
    }

    fn written(&self, value: f64) -> Value {
        if value.fract() == 0.0 { (value as i64).into() } else { value.into() }
    }
}
