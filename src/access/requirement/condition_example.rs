//! Chooses values that meet a condition, or fail it.

use crate::access::Draft;
use crate::access::conditions::satisfies;
use crate::access::json::Value;
use crate::config::model::{Comparison, Condition, Field, Operand, Test, Verified};

/// The most values that are tried from the tests of each rule.
const MAX_NAMED: usize = 256;
/// For a placeholder that must differ from the field.
const OTHER: &str = "another";

pub fn meet(condition: &Condition, draft: &mut Draft) {
    if condition.is_optional {
        // Only a value can fail a rival that is optional too.
        let needs_value = on_field(&draft.avoided, &condition.field, draft).iter().any(|rival| rival.is_optional);
        if draft.choose(&[needs_value, !needs_value]) == Some(&false) {
            return;
        }
    }
    let value = draft.get(&condition.field).unwrap_or_else(|| {
        let mut own = on_field(&draft.wanted, &condition.field, draft);
        own.push(condition);
        refused_value(&condition.field, &own, draft).unwrap_or_else(|| admitted_value(&own, draft))
    });
    draft.set(&condition.field, &value);
    let word = value.split(' ').next().unwrap_or_default();
    for (test, field) in placeholders(condition) {
        draft.set(field, if is_exclusion(test) { OTHER } else { word });
    }
}

pub fn fail(condition: &Condition, draft: &mut Draft) {
    let field = &condition.field;
    let is_always_there =
        matches!(draft.place(field), Field::Path(_) | Field::Verified(Verified::UserId | Verified::TenantId));
    if field.is_permissions() {
        return;
    }
    if draft.get(field).is_some() {
        // A bare name is read from the body too, which the admitting rule may not look at.
        if let Field::Anywhere { name, .. } = field
            && draft.choose(&[false, true]) == Some(&true)
        {
            let value = refused_value(field, &[], draft);
            draft.set(&Field::Body(name.clone()), value.as_deref().unwrap_or(OTHER));
        }
    } else if !(condition.is_optional || is_always_there || field.is_tenant()) {
        return;
    } else if let Some(value) = refused_value(field, &on_field(&draft.wanted, field, draft), draft) {
        draft.set(field, &value);
    } else if !is_always_there || condition.tests.iter().any(is_exclusion) {
        draft.set(field, OTHER);
    }
    if let Some(value) = draft.get(field) {
        placeholders(condition).filter(|(test, _)| is_exclusion(test)).for_each(|(_, other)| draft.set(other, &value));
    }
}

fn admitted_value(own: &[&Condition], draft: &Draft) -> String {
    let mut choices = named(own, draft, |test| !is_exclusion(test));
    if choices.is_empty() {
        choices.push(unnamed(draft));
    }
    let is_admitted = |value: &String| own.iter().all(|condition| passes(value, condition, draft));
    let mut passing: Vec<String> = choices.iter().filter(|value| is_admitted(value)).cloned().collect();
    if passing.is_empty() {
        passing.extend(near(&choices, draft).into_iter().find(is_admitted));
    }
    let choices = if passing.is_empty() { choices } else { passing };
    choices[draft.variation % choices.len()].clone()
}

/// A value that meets `own` and fails as many of the avoided conditions as any does, at least one.
fn refused_value(field: &Field, own: &[&Condition], draft: &Draft) -> Option<String> {
    let rivals = on_field(&draft.avoided, field, draft);
    if rivals.is_empty() {
        return None;
    }
    let named = [named(own, draft, |test| !is_exclusion(test)), named(&rivals, draft, |_| true)].concat();
    let mut values = [named.clone(), near(&named, draft)].concat();
    values.retain(|value| own.iter().all(|condition| passes(value, condition, draft)));
    let failures = |value: &String| rivals.iter().filter(|rival| !passes(value, rival, draft)).count();
    let most = values.iter().map(failures).max().filter(|most| *most > 0)?;
    values.retain(|value| failures(value) == most);
    values.get(draft.variation % values.len()).cloned()
}

/// The values that the tests name, from the end of a list, where values are usually added.
fn named(conditions: &[&Condition], draft: &Draft, is_used: impl Fn(&Test) -> bool) -> Vec<String> {
    let tests = conditions.iter().flat_map(|condition| &condition.tests).filter(|test| is_used(test));
    let values = tests.flat_map(|test| {
        let values: Vec<String> = test.operands().iter().filter_map(|operand| known(operand, draft)).collect();
        if matches!(test, Test::HasAll(_)) && !values.is_empty() { vec![values.join(" ")] } else { values }
    });
    values.rev().take(MAX_NAMED).collect()
}

/// Values that tell apart the operators that agree on `named`.
fn near(named: &[String], draft: &Draft) -> Vec<String> {
    let numbers = named.iter().filter_map(|value| value.parse::<f64>().ok());
    let beside = numbers.flat_map(|number| [1.0, -1.0, 0.5, -0.5].map(|step| (number + step).to_string()));
    let longer = named.iter().flat_map(|value| [format!("un{value}"), format!("{value} more")]);
    let general = [named.join(" "), "false".into(), "true".into(), "no".into(), "yes".into(), String::new()];
    beside.chain([unnamed(draft)]).chain(longer).chain(general).collect()
}

fn unnamed(draft: &Draft) -> String {
    (1001 + draft.variation).to_string()
}

/// A test whose placeholder has no value yet counts as passed, since that value can still be chosen.
fn passes(value: &str, condition: &Condition, draft: &Draft) -> bool {
    let fill = |operand: &Operand| match operand {
        Operand::Placeholder(field) => draft.get(field).map(Operand::Text),
        literal => Some(literal.clone()),
    };
    let fill_all = |operands: &[Operand]| operands.iter().map(fill).collect::<Option<Vec<_>>>();
    condition.tests.iter().all(|test| {
        let filled = match test {
            Test::Required => Some(Test::Required),
            Test::Compare(comparison, operand) => fill(operand).map(|operand| Test::Compare(*comparison, operand)),
            Test::In(operands) => fill_all(operands).map(Test::In),
            Test::HasAll(operands) => fill_all(operands).map(Test::HasAll),
            Test::HasAny(operands) => fill_all(operands).map(Test::HasAny),
        };
        filled.is_none_or(|test| satisfies(&Value::Text(value.into()), &test))
    })
}

fn known(operand: &Operand, draft: &Draft) -> Option<String> {
    match operand {
        Operand::Placeholder(field) => draft.get(field),
        _ => operand.literal().map(String::from),
    }
}

fn on_field<'c>(conditions: &'c [Condition], field: &Field, draft: &Draft) -> Vec<&'c Condition> {
    let place = draft.place(field);
    conditions.iter().filter(|condition| draft.place(&condition.field) == place).collect()
}

fn placeholders(condition: &Condition) -> impl Iterator<Item = (&Test, &Field)> {
    condition.tests.iter().flat_map(|test| {
        test.operands().iter().filter_map(move |operand| match operand {
            Operand::Placeholder(field) => Some((test, field)),
            _ => None,
        })
    })
}

fn is_exclusion(test: &Test) -> bool {
    matches!(test, Test::Compare(Comparison::NotEqual, _))
}
