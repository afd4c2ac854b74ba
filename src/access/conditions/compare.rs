//! Compares values. What cannot be compared fails, under `$ne` too.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::difference::Forbidden;
use super::value_set::ValueSet;
use crate::access::json::{self, Value};
use crate::config::model::{Comparison, Decimal, Operand, Test};

/// A placeholder in `test` matches nothing.
pub fn satisfies(value: &Value, test: &Test) -> bool {
    Expected::new(test, test.operands().iter().map(of_operand).collect()).is_met(test, value)
}

/// The values of one test's operands, prepared once for all the occurrences of a field.
pub struct Expected<'v> {
    set: ValueSet<'v>,
    /// For `$ne`.
    forbidden: Option<Box<Forbidden>>,
}

impl<'v> Expected<'v> {
    /// `values` stand in for the test's own operands. With none, only `"required"` can hold.
    pub fn new(test: &Test, values: SmallVec<[Value<'v>; 1]>) -> Self {
        let forbidden = match (test, &values[..]) {
            (Test::Compare(Comparison::NotEqual, _), [value]) => Forbidden::new(value).map(Box::new),
            _ => None,
        };
        Self { set: ValueSet::new(values), forbidden }
    }

    pub fn values(&self) -> &[Value<'v>] {
        self.set.values()
    }

    pub fn into_owned(self) -> Expected<'static> {
        Expected { set: self.set.into_owned(), forbidden: self.forbidden }
    }

    /// `test` is the one that this was made for.
    pub fn is_met(&self, test: &Test, value: &Value) -> bool {
        let Self { set, forbidden } = self;
        let only = || set.values().first()?.scalar();
        match test {
            Test::Required => !value.is_empty(),
            _ if set.values().is_empty() => false,
            Test::Compare(Comparison::Equal, _) | Test::In(_) => set.has(value),
            Test::Compare(Comparison::NotEqual, _) => forbidden.as_ref().is_some_and(|it| it.differs_from(value)),
            Test::Compare(Comparison::AtLeast, _) => order(value.scalar(), only()).is_some_and(Ordering::is_ge),
            Test::Compare(Comparison::AtMost, _) => order(value.scalar(), only()).is_some_and(Ordering::is_le),
            Test::Compare(Comparison::Contains, _) if let Value::Text(text) = value => {
                only().is_some_and(|part| text.contains(part))
            }
            Test::Compare(Comparison::Contains, _) | Test::HasAny(_) => {
                items(value).is_some_and(|items| items.iter().any(|item| set.has(item)))
            }
            Test::HasAll(_) => items(value).is_some_and(|items| ValueSet::new(items).has_all(set)),
        }
    }
}

pub fn of_operand(operand: &Operand) -> Value<'_> {
    match operand {
        Operand::Text(text) => Value::Text(text.into()),
        Operand::Number(number) => Value::Number(number.into()),
        Operand::Placeholder(_) => Value::Unreadable,
    }
}

/// The items of a list, or the words of a text.
fn items<'v>(value: &'v Value) -> Option<SmallVec<[Value<'v>; 1]>> {
    let items: SmallVec<_> = match value {
        Value::List(list) => json::items(list)?.into_iter().map(Value::of).collect(),
        Value::Text(text) => text.split(' ').filter(|word| !word.is_empty()).map(Value::text).collect(),
        _ => return None,
    };
    (items.len() <= json::MAX_ITEMS).then_some(items)
}

fn order(a: Option<&str>, b: Option<&str>) -> Option<Ordering> {
    Some(Decimal::parse(a?)?.cmp(&Decimal::parse(b?)?))
}
