//! One entry of `x-condition`: every occurrence of a field must satisfy it, and there must be one.

use super::{Given, Kind, condition_implication};
use crate::access::conditions::{Expectation, Operands, occurrences, placeholder, satisfies};
use crate::access::json::Value;
use crate::access::outcome::listed;
use crate::access::remainder::Remainder;
use crate::access::{Draft, Facts, Observations, Unmet, Verdict};
use crate::config::model::{Comparison, Condition, Field, Operand, Requirement, Test};
use crate::telemetry::Check;

impl Kind for Condition {
    fn check(&self, facts: &Facts, seen: &mut Observations) -> Result<(), Unmet> {
        if !facts.rbac_enabled {
            seen.note("condition", Verdict::Note, || format!("{} is not checked, as RBAC_ENABLED is false", self.name));
            return Ok(());
        }
        let found = occurrences(&self.field, facts)?;
        let result = Expectation::new(self, &Operands::new(self, facts)?).check(&found);
        seen.conditions = Check::of(result.is_ok());
        seen.note("condition", Verdict::of(result.is_ok()), || {
            let value = |field| placeholder(field, facts).ok().flatten().map_or("nothing".into(), |it| it.to_string());
            let values: Vec<_> = Self::fields(self).skip(1).map(value).collect();
            let values = if values.is_empty() { String::new() } else { format!(", here {}", values.join(", ")) };
            format!("{} must be {}{values}; found {}", self.name, self.written, listed(found.iter()))
        });
        result
    }

    fn remainder(&self, facts: &Facts) -> Remainder {
        if facts.rbac_enabled { Remainder::of_condition(self, facts) } else { Remainder::NOTHING }
    }

    fn follows_from(&self, given: &Given) -> bool {
        let is_stricter = |other: &&Requirement| matches!(other, Requirement::Condition(other) if condition_implication::implies(other, self));
        (given.is_same_caller || !Self::fields(self).any(condition_implication::depends_on_caller))
            && given.requirements.iter().any(is_stricter)
    }

    fn fields(&self) -> Vec<&Field> {
        Self::fields(self).collect()
    }

    fn describe(&self) -> String {
        format!("{}={}", self.name, self.written)
    }

    fn describe_as_missing(&self, _: &Given) -> String {
        format!("the condition {}", self.describe())
    }

    fn example(&self, draft: &mut Draft) {
        if self.is_optional && draft.choose(&[false, true]) == Some(&true) {
            return;
        }
        let value = draft.get(&self.field).unwrap_or_else(|| choose_value(self, draft));
        draft.set(&self.field, &value);
        for test in &self.tests {
            for operand in test.operands() {
                if let Operand::Placeholder(field) = operand {
                    let word = value.split(' ').next().unwrap_or_default();
                    draft.set(field, if is_exclusion(test) { "another" } else { word });
                }
            }
        }
    }
}

/// Prefers a value that passes the condition's own tests, and from the end of a list, where values are usually added.
fn choose_value(condition: &Condition, draft: &Draft) -> String {
    let known = |operand: &Operand| match operand {
        Operand::Placeholder(field) => draft.get(field),
        _ => operand.literal().map(String::from),
    };
    let named = condition.tests.iter().filter(|test| !is_exclusion(test)).flat_map(|test| {
        let values: Vec<String> = test.operands().iter().filter_map(known).collect();
        if matches!(test, Test::HasAll(_)) && !values.is_empty() { vec![values.join(" ")] } else { values }
    });
    let mut choices: Vec<String> = named.rev().collect();
    if choices.is_empty() {
        choices.push((1001 + draft.variation).to_string());
    }
    let passes = |value: &String| {
        let mut literal = condition.tests.iter().filter(|test| test.operands().iter().all(|it| it.literal().is_some()));
        literal.all(|test| satisfies(&Value::Text(value.into()), test))
    };
    let mut passing: Vec<String> = choices.iter().filter(|value| passes(value)).cloned().collect();
    if passing.is_empty() {
        passing.extend([choices.join(" "), "false".into(), "true".into()].into_iter().filter(passes).take(1));
    }
    let choices = if passing.is_empty() { choices } else { passing };
    choices[draft.variation % choices.len()].clone()
}

fn is_exclusion(test: &Test) -> bool {
    matches!(test, Test::Compare(Comparison::NotEqual, _))
}
