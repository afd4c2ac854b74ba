//! Values to look others up in. A request may bring thousands of each, so no look-up goes through them all.

use smallvec::SmallVec;

use crate::access::json::Value;
use crate::config::model::Decimal;

/// Two JSON numbers are equal by value, and all else only as spelled: the user `007` is not the user `7`.
#[derive(Default)]
pub struct ValueSet<'v> {
    /// Sorted by their text.
    values: SmallVec<[Value<'v>; 1]>,
    /// Sorted, each with the index of one value that spells it.
    numbers: Vec<(Decimal, usize)>,
}

impl<'v> ValueSet<'v> {
    pub fn new(mut values: SmallVec<[Value<'v>; 1]>) -> Self {
        // The usual set is one user's or tenant's id.
        if let [Value::Text(_)] = values[..] {
            return Self { values, numbers: Vec::new() };
        }
        for value in &mut values {
            // A number that is too long to parse is equal only as spelled.
            if let Value::Number(text) = value
                && Decimal::parse(text).is_none()
            {
                *value = Value::Text(std::mem::take(text));
            }
        }
        if values.len() > 1 {
            values.sort_unstable_by(|a, b| (a.scalar(), is_number(a)).cmp(&(b.scalar(), is_number(b))));
            values.dedup();
        }
        let mut numbers = Vec::new();
        for (at, value) in values.iter().enumerate() {
            numbers.extend(number(value).map(|number| (number, at)));
        }
        numbers.sort_unstable();
        numbers.dedup_by(|a, b| a.0 == b.0);
        Self { values, numbers }
    }

    pub fn values(&self) -> &[Value<'v>] {
        &self.values
    }

    pub fn has(&self, value: &Value) -> bool {
        self.has_text_of(value) || !self.numbers.is_empty() && number(value).is_some_and(|it| self.has_number(&it))
    }

    pub fn has_all(&self, wanted: &ValueSet) -> bool {
        let mut texts = wanted.values.iter().filter(|value| !is_number(value));
        texts.all(|value| self.has_text_of(value))
            && wanted
                .numbers
                .iter()
                .all(|(number, at)| self.has_number(number) || self.has_text_of(&wanted.values[*at]))
    }

    pub fn into_owned(self) -> ValueSet<'static> {
        ValueSet { values: self.values.into_iter().map(Value::into_owned).collect(), numbers: self.numbers }
    }

    fn has_text_of(&self, value: &Value) -> bool {
        let text = value.scalar();
        text.is_some() && self.values.binary_search_by(|own| own.scalar().cmp(&text)).is_ok()
    }

    fn has_number(&self, number: &Decimal) -> bool {
        self.numbers.binary_search_by(|(own, _)| own.cmp(number)).is_ok()
    }
}

fn is_number(value: &Value) -> bool {
    matches!(value, Value::Number(_))
}

fn number(value: &Value) -> Option<Decimal> {
    Decimal::parse(value.scalar().filter(|_| is_number(value))?)
}
