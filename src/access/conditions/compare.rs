//! Compares values. What cannot be compared fails, under `$ne` too.

use std::cmp::Ordering;

use super::difference::differs;
use crate::access::json::{self, Value};
use crate::config::model::{Comparison, Decimal, Operand, Test};

/// A placeholder in `test` matches nothing.
pub fn satisfies(value: &Value, test: &Test) -> bool {
    satisfies_with(value, test, &test.operands().iter().map(of_operand).collect::<Vec<_>>())
}

/// `operands` stand in for the test's own. With none, only `"required"` can hold.
pub fn satisfies_with(value: &Value, test: &Test, operands: &[Value]) -> bool {
    let has = |items: &[Value], wanted: &Value| items.iter().any(|item| equal(item, wanted));
    match test {
        Test::Required => !value.is_empty(),
        _ if operands.is_empty() => false,
        Test::Compare(comparison, _) => operands.iter().any(|it| compare(*comparison, value, it) == Some(true)),
        Test::In(_) => has(operands, value),
        Test::HasAll(_) => with_items(value, |items| operands.iter().all(|wanted| has(items, wanted))),
        Test::HasAny(_) => with_items(value, |items| operands.iter().any(|wanted| has(items, wanted))),
    }
}

pub fn of_operand(operand: &Operand) -> Value<'_> {
    match operand {
        Operand::Text(text) => Value::Text(text.into()),
        Operand::Number(number) => Value::Number(number.into()),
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
