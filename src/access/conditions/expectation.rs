//! A condition with its placeholders filled in for one request.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::compare::{of_operand, satisfies_with};
use super::{Found, placeholder};
use crate::access::json::{self, Value};
use crate::access::{Denial, Facts, Unmet};
use crate::config::model::{Comparison, Condition, Field, Operand, Test, Verified};
use crate::envelope::{ErrorKind, Refusal};
use crate::telemetry::{DeniedBy, Mismatch};

/// The most items that a placeholder's list may bring to a test.
pub const MAX_CHOICES: usize = 2048;

pub struct Expectation<'c, 'v> {
    condition: &'c Condition,
    operands: &'c Operands<'v>,
}

/// The values of the operands of each of a condition's tests. Where a placeholder has no value that
/// its test can use, the test has none, and nothing satisfies it.
#[derive(Default)]
pub struct Operands<'v>(SmallVec<[SmallVec<[Value<'v>; 1]>; 1]>);

impl<'v> Operands<'v> {
    pub fn new(condition: &'v Condition, facts: &Facts<'v>) -> Result<Self, Unmet> {
        let mut all = Self::default();
        for test in &condition.tests {
            let mut values = SmallVec::new();
            for operand in test.operands() {
                let is_usable = match operand {
                    Operand::Placeholder(field) => {
                        add_placeholder(test, field, placeholder(field, facts)?, &mut values)
                    }
                    literal => {
                        values.push(of_operand(literal));
                        true
                    }
                };
                if !is_usable {
                    values.clear();
                    break;
                }
            }
            all.0.push(values);
        }
        Ok(all)
    }

    /// For fields that arrive after the request has been handed on.
    pub fn into_owned(self) -> Operands<'static> {
        Operands(self.0.into_iter().map(|values| values.into_iter().map(Value::into_owned).collect()).collect())
    }
}

/// False if the test cannot use the placeholder's value.
fn add_placeholder<'v>(
    test: &Test,
    field: &Field,
    value: Option<Value<'v>>,
    values: &mut SmallVec<[Value<'v>; 1]>,
) -> bool {
    let takes_list = match test {
        Test::Compare(comparison, _) => *comparison == Comparison::Equal && is_login_method(field),
        _ => true,
    };
    match value {
        Some(Value::List(list)) if takes_list => json::items(&list).is_some_and(|items| {
            let is_within_bound = items.len() <= MAX_CHOICES;
            values.extend(items.into_iter().take(MAX_CHOICES).map(|item| Value::of(item).into_owned()));
            is_within_bound
        }),
        Some(value) if value.scalar().is_some() => {
            values.push(value);
            true
        }
        _ => false,
    }
}

impl<'c, 'v> Expectation<'c, 'v> {
    /// `operands` are those of `condition`.
    pub fn new(condition: &'c Condition, operands: &'c Operands<'v>) -> Self {
        Self { condition, operands }
    }

    /// Every occurrence must satisfy it, and there must be one.
    pub fn check(&self, found: &Found) -> Result<(), Unmet> {
        self.check_each(found)?;
        if self.condition.is_optional || found.is_present() { Ok(()) } else { Err(self.denial(None).into()) }
    }

    /// Every occurrence must satisfy it.
    pub fn check_each(&self, found: &Found) -> Result<(), Denial> {
        match found.iter().find(|occurrence| !self.accepts(&occurrence.value)) {
            None if found.is_complete() => Ok(()),
            wrong => Err(self.denial(wrong.map(|occurrence| &occurrence.value))),
        }
    }

    fn accepts(&self, value: &Value) -> bool {
        let Condition { field, tests, is_optional, .. } = self.condition;
        let passes = |holds: &dyn Fn(&Test, &[Value]) -> bool| {
            tests.iter().zip(&self.operands.0).all(|(test, operands)| holds(test, operands))
        };
        match value {
            Value::Null => *is_optional || field.is_tenant(),
            // One method must pass every test, though `$has` and its like look at them all.
            Value::List(methods) if is_login_method(field) => {
                json::items(methods).into_iter().flatten().map(Value::of).any(|method| {
                    passes(&|test, operands| [&method, value].iter().any(|it| satisfies_with(it, test, operands)))
                })
            }
            _ => passes(&|test, operands| satisfies_with(value, test, operands)),
        }
    }

    /// Only a comparison with the caller's own ids puts values in the log.
    pub fn denial(&self, found: Option<&Value>) -> Denial {
        let Condition { name, field, tests, .. } = self.condition;
        let is_verified = |operand: &Operand| matches!(operand, Operand::Placeholder(it) if verified(it).is_some());
        // A placeholder that reads the request would put that value in the log too.
        let is_loggable = |test: &Test| {
            let operands = test.operands();
            operands.iter().all(|operand| is_verified(operand) || operand.literal().is_some())
                && (is_login_method(field) || operands.iter().any(is_verified))
        };
        let mismatch = tests.iter().zip(&self.operands.0).find(|(test, _)| is_loggable(test)).map(|(_, operands)| {
            let expected: Vec<_> = operands.iter().filter_map(Value::scalar).collect();
            let found = found.and_then(|value| match value {
                Value::List(_) if is_login_method(field) => value.joined().map(Cow::Owned),
                _ => value.scalar().map(Cow::Borrowed),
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
