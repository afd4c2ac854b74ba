//! Compares values. What cannot be compared fails, under `$ne` too.

use std::cmp::Ordering;

use super::occurrences::Request;
use crate::access::json::{self, Value};
use crate::config::model::{Comparison, Condition, Decimal, Operand, Test};

/// The most items that a placeholder's list may bring to `$in`.
pub const MAX_CHOICES: usize = 2048;

pub fn holds(condition: &Condition, request: &Request) -> bool {
    let found = request.occurrences(&condition.field);
    let values = || found.list.iter().map(|occurrence| &occurrence.value);
    found.is_present()
        && condition.tests.iter().all(|test| match test {
            Test::Required => values().all(|value| !value.is_empty()),
            Test::Compare(comparison, operand) => resolve(operand, request)
                .is_some_and(|expected| values().all(|value| compare(*comparison, value, &expected) == Some(true))),
            Test::In(operands) => choices(operands, request)
                .is_some_and(|choices| values().all(|value| choices.iter().any(|choice| equal(value, choice)))),
        })
}

fn resolve<'v, 'r: 'v>(operand: &'v Operand, request: &Request<'_, 'r>) -> Option<Value<'v>> {
    match operand {
        Operand::Text(text) => Some(Value::Text(text.into())),
        Operand::Number(number) => Some(Value::Number(number)),
        Operand::Placeholder(field) => request.placeholder(field),
    }
}

fn choices<'v, 'r: 'v>(operands: &'v [Operand], request: &Request<'_, 'r>) -> Option<Vec<Value<'v>>> {
    let mut choices = Vec::with_capacity(operands.len());
    for operand in operands {
        match resolve(operand, request)? {
            Value::List(list) => {
                choices.extend(json::items(list).filter(|items| items.len() <= MAX_CHOICES)?.into_iter().map(Value::of))
            }
            value => choices.push(value),
        }
    }
    Some(choices)
}

fn compare(comparison: Comparison, value: &Value, expected: &Value) -> Option<bool> {
    Some(match (comparison, value) {
        (Comparison::Equal, _) => equal(value, expected),
        (Comparison::NotEqual, _) => differ(value, expected)?,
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

/// Stricter than "not equal": a backend that parses numbers takes `07`, `+7` and `7.0` for `7`.
fn differ(a: &Value, b: &Value) -> Option<bool> {
    let number = |text: &str| Decimal::parse(text.trim().trim_start_matches('+'));
    let (a, b) = (a.scalar()?, b.scalar()?);
    Some(match (number(a), number(b)) {
        (Some(a), Some(b)) => a != b,
        // Such as `7.`, or 7 behind hundreds of zeros.
        _ => a != b && !matches!((a.trim().parse::<f64>(), b.trim().parse::<f64>()), (Ok(a), Ok(b)) if a == b),
    })
}

fn order(a: &str, b: &str) -> Option<Ordering> {
    Some(Decimal::parse(a)?.cmp(&Decimal::parse(b)?))
}
