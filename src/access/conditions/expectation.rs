//! A condition with its placeholders filled in for one request.

use std::borrow::Cow;

use super::{Found, placeholder, satisfies};
use crate::access::json::{self, Value};
use crate::access::{Denial, Facts, Unmet};
use crate::config::model::{Comparison, Condition, Field, Operand, Test, Verified};
use crate::envelope::{ErrorKind, Refusal};
use crate::telemetry::{DeniedBy, Mismatch};

/// The most items that a placeholder's list may bring to a test.
pub const MAX_CHOICES: usize = 2048;

pub struct Expectation<'c> {
    condition: Cow<'c, Condition>,
    /// With no placeholder left. `None` if one had no value, so that nothing satisfies it.
    tests: Option<Cow<'c, [Test]>>,
}

impl<'c> Expectation<'c> {
    pub fn new(condition: &'c Condition, facts: &Facts) -> Result<Self, Unmet> {
        let tests = if condition.fields().nth(1).is_none() {
            Some(Cow::Borrowed(&condition.tests[..]))
        } else {
            let filled = condition.tests.iter().map(|test| fill(test, facts));
            filled.collect::<Result<Option<Vec<_>>, _>>()?.map(Cow::Owned)
        };
        Ok(Self { condition: Cow::Borrowed(condition), tests })
    }

    /// For fields that arrive after the request has been handed on.
    pub fn into_owned(self) -> Expectation<'static> {
        let tests = self.tests.map(|tests| tests.into_owned().into());
        Expectation { condition: Cow::Owned(self.condition.into_owned()), tests }
    }

    pub fn field(&self) -> &Field {
        &self.condition.field
    }

    /// Every occurrence must satisfy it, and there must be one.
    pub fn check(&self, found: &Found) -> Result<(), Denial> {
        self.check_each(found)?;
        if self.condition.is_optional || found.is_present() { Ok(()) } else { Err(self.denial(None)) }
    }

    /// Every occurrence must satisfy it.
    pub fn check_each(&self, found: &Found) -> Result<(), Denial> {
        match found.iter().find(|occurrence| !self.accepts(&occurrence.value)) {
            None if found.is_complete() => Ok(()),
            wrong => Err(self.denial(wrong.map(|occurrence| &occurrence.value))),
        }
    }

    fn accepts(&self, value: &Value) -> bool {
        if *value == Value::Null && (self.condition.is_optional || self.field().is_tenant()) {
            return true;
        }
        let Some(tests) = &self.tests else { return false };
        match value {
            // One method must pass every test, though `$has` and its like look at them all.
            Value::List(methods) if is_login_method(self.field()) => {
                let mut methods = json::items(methods).into_iter().flatten().map(Value::of);
                methods.any(|method| tests.iter().all(|test| satisfies(&method, test) || satisfies(value, test)))
            }
            _ => tests.iter().all(|test| satisfies(value, test)),
        }
    }

    /// Only a comparison with the caller's own ids puts values in the log.
    pub fn denial(&self, found: Option<&Value>) -> Denial {
        let Condition { name, tests, .. } = &*self.condition;
        let is_verified =
            |operand: &Operand| matches!(operand, Operand::Placeholder(field) if verified(field).is_some());
        let compared = tests.iter().position(|test| test.operands().iter().any(is_verified));
        let mismatch = compared.or(is_login_method(self.field()).then_some(0)).map(|index| {
            let filled = self.tests.as_ref().and_then(|tests| tests.get(index)).map(Test::operands);
            let expected: Vec<_> = filled.into_iter().flatten().filter_map(Operand::literal).collect();
            let found = found.and_then(|value| match value {
                Value::List(_) if is_login_method(self.field()) => value.joined(),
                _ => value.scalar().map(String::from),
            });
            Mismatch::new((!expected.is_empty()).then(|| expected.join(",")).as_deref(), found.as_deref())
        });
        let refusal = Refusal::new(ErrorKind::ConditionFailed, format!("The condition on `{name}` is not met."));
        Denial { refusal, by: Some(DeniedBy { name: name.as_str().into(), mismatch }) }
    }
}

fn verified(field: &Field) -> Option<Verified> {
    match field {
        Field::Verified(which) => Some(*which),
        Field::Header(name) => Verified::in_header(name.as_str()),
        _ => None,
    }
}

fn is_login_method(field: &Field) -> bool {
    verified(field) == Some(Verified::LoginMethod)
}

/// `None` if a placeholder has no value that the test can use.
fn fill(test: &Test, facts: &Facts) -> Result<Option<Test>, Unmet> {
    let stands_for_one = match test {
        Test::Compare(Comparison::Equal, Operand::Placeholder(field)) => !is_login_method(field),
        other => matches!(other, Test::Compare(..)),
    };
    let mut operands = Vec::with_capacity(test.operands().len());
    for operand in test.operands() {
        let Operand::Placeholder(field) = operand else {
            operands.push(operand.clone());
            continue;
        };
        match placeholder(field, facts)? {
            Some(Value::List(list)) if !stands_for_one => {
                let items = json::items(&list).filter(|items| items.len() <= MAX_CHOICES);
                let Some(items) = items else { return Ok(None) };
                let count = operands.len() + items.len();
                operands.extend(items.into_iter().filter_map(|item| literal(Value::of(item))));
                // An item that was left out must not make `$has` ask for less.
                if operands.len() < count && matches!(test, Test::HasAll(_)) {
                    return Ok(None);
                }
            }
            value => match value.and_then(literal) {
                Some(operand) => operands.push(operand),
                None => return Ok(None),
            },
        }
    }
    Ok(match test {
        Test::Required => Some(Test::Required),
        Test::Compare(comparison, _) if stands_for_one => operands.pop().map(|only| Test::Compare(*comparison, only)),
        Test::Compare(..) | Test::In(_) => Some(Test::In(operands)),
        Test::HasAll(_) => Some(Test::HasAll(operands)),
        Test::HasAny(_) => Some(Test::HasAny(operands)),
    })
}

fn literal(value: Value) -> Option<Operand> {
    match value {
        Value::Text(text) => Some(Operand::Text(text.into_owned())),
        Value::Number(number) => Some(Operand::Number(number.into())),
        _ => None,
    }
}
