//! A condition with its placeholders filled in for one request.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::compare::{Expected, of_operand};
use super::{Found, placeholder};
use crate::access::json::{self, Value};
use crate::access::{Denial, Facts, Unmet};
use crate::config::model::{Comparison, Condition, Field, Operand, Test};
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
pub struct Operands<'v>(SmallVec<[Expected<'v>; 1]>);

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
            all.0.push(Expected::new(test, values));
        }
        Ok(all)
    }

    /// For fields that arrive after the request has been handed on.
    pub fn into_owned(self) -> Operands<'static> {
        Operands(self.0.into_iter().map(Expected::into_owned).collect())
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
        Test::Compare(comparison, _) => *comparison == Comparison::Equal && field.is_login_method(),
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
        let Condition { field, is_optional, .. } = self.condition;
        match value {
            Value::Null => *is_optional || field.is_tenant(),
            // One method must pass every test, though `$has` and its like look at them all.
            Value::List(methods) if field.is_login_method() => {
                json::items(methods).into_iter().flatten().map(Value::of).any(|method| {
                    self.tests().all(|(test, expected)| expected.is_met(test, &method) || expected.is_met(test, value))
                })
            }
            _ => self.tests().all(|(test, expected)| expected.is_met(test, value)),
        }
    }

    fn tests(&self) -> impl Iterator<Item = (&'c Test, &'c Expected<'v>)> {
        self.condition.tests.iter().zip(&self.operands.0)
    }

    /// Only a failed comparison with the caller's own ids puts values in the log.
    #[cold]
    pub fn denial(&self, found: Option<&Value>) -> Denial {
        let Condition { name, field, .. } = self.condition;
        let is_verified = |operand: &Operand| matches!(operand, Operand::Placeholder(it) if it.verified().is_some());
        let is_loggable = |(test, expected): &(&Test, &Expected)| {
            let operands = test.operands();
            let has_failed = || found.is_none_or(|value| !expected.is_met(test, value));
            // A placeholder that reads the request would put that value in the log too.
            operands.iter().all(|operand| is_verified(operand) || operand.literal().is_some())
                && (field.is_login_method() || operands.iter().any(is_verified) && has_failed())
        };
        let mismatch = self.tests().find(is_loggable).map(|(_, expected)| {
            let expected: Vec<_> = expected.values().iter().filter_map(Value::scalar).collect();
            let found = found.and_then(|value| match value {
                Value::List(_) if field.is_login_method() => value.joined().map(Cow::Owned),
                _ => value.scalar().map(Cow::Borrowed),
            });
            Mismatch::new((!expected.is_empty()).then(|| expected.join(",")).as_deref(), found.as_deref())
        });
        let refusal = Refusal::new(ErrorKind::ConditionFailed, format!("The condition on `{name}` is not met."));
        Denial { refusal, by: Some(DeniedBy { name: name.as_str().into(), mismatch }) }
    }
}
