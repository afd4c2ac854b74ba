//! Compares values. What cannot be compared fails, under `$ne` too.

use std::cmp::Ordering;

use super::difference::differs;
use crate::access::json::{self, Value};
use crate::config::model::{Comparison, Decimal, Operand, Test};

/// A placeholder left in `test` matches nothing.
pub fn satisfies(value: &Value, test: &Test) -> bool {
    match test {
        Test::Required => !value.is_empty(),
        Test::Compare(comparison, operand) => compare(*comparison, value, &of_operand(operand)) == Some(true),
        Test::In(choices) => choices.iter().any(|choice| equal(value, &of_operand(choice))),
        Test::HasAll(wanted) => with_items(value, |items| wanted.iter().all(|wanted| has(items, wanted))),
        Test::HasAny(wanted) => with_items(value, |items| wanted.iter().any(|wanted| has(items, wanted))),
    }
}

fn of_operand(operand: &Operand) -> Value<'_> {
    match operand {
        Operand::Text(text) => Value::Text(text.into()),
        Operand::Number(number) => Value::Number(number),
        Operand::Placeholder(_) => Value::Unreadable,
    }
}

/// Asks about the items of a list, or the words of a text.
fn with_items(value: &Value, holds: impl FnOnce(&[Value]) -> bool) -> bool {
    let items: Option<Vec<Value>> = match value {
        Value::List(list) => json::items(list).map(|items| items.into_iter().map(Value::of).collect()),
        Value::Text(text) => Some(text.split(' ').filter(|word| !word.is_empty()).map(Value::text).collect()),
        _ => None,
    };
    items.is_some_and(|items| items.len() <= json::MAX_ITEMS && holds(&items))
}

fn has(items: &[Value], wanted: &Operand) -> bool {
    items.iter().any(|item| equal(item, &of_operand(wanted)))
}

fn compare(comparison: Comparison, value: &Value, expected: &Value) -> Option<bool> {
    Some(match (comparison, value) {
        (Comparison::Equal, _) => equal(value, expected),
        (Comparison::NotEqual, _) => differs(value, expected)?,
        (Comparison::Contains, Value::List(list)) => {
            json::items(list)?.into_iter().any(|item| equal(&Value::of(item), expected))
        }
        (Comparison::Contains, Value::Text(text)) => text.contains(expected.scalar()?),
        (Comparison::Contains, _) => false,
        (Comparison::AtLeast, _) => order(value.scalar()?, expected.scalar()?)?.is_ge(),
        (Comparison::AtMost, _) => order(value.scalar()?, expected.scalar()?)?.is_le(),
    })
}

/// Text is equal only as spelled: the user `007` is not the user `7`.
fn equal(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a == b || order(a, b) == Some(Ordering::Equal),
        _ => a.scalar().is_some_and(|a| b.scalar() == Some(a)),
    }
}

fn order(a: &str, b: &str) -> Option<Ordering> {
    Some(Decimal::parse(a)?.cmp(&Decimal::parse(b)?))
}
