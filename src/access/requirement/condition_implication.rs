//! Whether one condition holds wherever another does. Whatever is not proven counts as false.

use super::Given;
use crate::access::conditions::satisfies;
use crate::access::json::Value;
use crate::config::model::{
    Comparison, Condition, Decimal, Extent, Field, Operand, PathPart, Permission, Requirement, Test, Verified,
    is_identity_header,
};

/// A longer `$in` or `$has_any` is not compared choice by choice.
const MAX_CHOICES: usize = 64;

pub fn follows(condition: &Condition, given: &Given) -> bool {
    let stricter: Vec<&Condition> = given.conditions().filter(|other| reads_all_of(&other.field, condition)).collect();
    // Of several login methods, each condition may be met by another one.
    if condition.field.is_login_method() {
        return stricter.chunks(1).any(|one| follows_from_all(condition, one));
    }
    follows_from_all(condition, &stricter) || follows_from_permissions(condition, given)
}

fn follows_from_all(condition: &Condition, stricter: &[&Condition]) -> bool {
    let is_implied = |test: &Test| stricter.iter().flat_map(|other| &other.tests).any(|own| test_implies(own, test));
    let has_each = |test: &Test| matches!(test, Test::HasAll(items) if items.iter().all(|item| is_implied(&Test::HasAll(vec![item.clone()]))));
    (condition.is_optional || stricter.iter().any(|other| !other.is_optional))
        && condition.tests.iter().all(|test| is_implied(test) || has_each(test))
}

/// Only for the tests that a longer list of permissions passes too.
fn follows_from_permissions(condition: &Condition, given: &Given) -> bool {
    let held = given.requirements.iter().filter_map(|requirement| match requirement {
        Requirement::Permission(Permission(name)) => Some(name.as_str()),
        _ => None,
    });
    condition.field.is_permissions()
        && condition.fields().count() == 1
        && condition.tests.iter().all(|test| {
            matches!(test, Test::HasAll(_) | Test::HasAny(_) | Test::Compare(Comparison::Contains, _))
                && satisfies(&Value::list(held.clone()), test)
        })
}

/// Whether only a caller with the permission `name` meets the condition.
pub fn needs_permission(condition: &Condition, name: &str) -> bool {
    let has_it = || Test::Compare(Comparison::Contains, Operand::Text(name.into()));
    condition.field.is_permissions()
        && !condition.is_optional
        && condition.tests.iter().any(|test| test_implies(test, &has_it()))
}

/// Conditions of which one holds wherever this does. A field that can occur twice could take two choices at once.
pub fn choices(condition: &Condition) -> Option<Vec<Condition>> {
    let occurs_once = match &condition.field {
        Field::Verified(_) | Field::Claim(_) => true,
        Field::Path(parts) => parts.len() == 1,
        field => field.is_permissions(),
    };
    let (operands, test): (_, fn(Vec<Operand>) -> Test) = match &condition.tests[..] {
        [Test::In(operands)] => (operands, Test::In),
        [Test::HasAny(operands)] => (operands, Test::HasAny),
        _ => return None,
    };
    let with = |operand: &Operand| Condition { tests: vec![test(vec![operand.clone()])], ..condition.clone() };
    (occurs_once && operands.len() <= MAX_CHOICES).then(|| operands.iter().map(with).collect())
}

/// Whether the field has another value, or none, on a public route.
pub fn depends_on_caller(field: &Field) -> bool {
    match field {
        Field::Verified(_) | Field::Claim(_) => true,
        Field::Header(name) => is_identity_header(name),
        Field::Anywhere { .. } => field.is_tenant(),
        Field::Path(_) | Field::Query(_) | Field::Body(_) => false,
    }
}

/// Whether `wider` reads every occurrence that `condition` does, and finds one only if `condition` is then content.
fn reads_all_of(wider: &Field, condition: &Condition) -> bool {
    match (wider, &condition.field) {
        (_, field) if wider == field => true,
        (Field::Anywhere { name: a, .. }, Field::Query(b) | Field::Body(b)) => a == b && condition.is_optional,
        (Field::Anywhere { name: a, path: own }, Field::Anywhere { name: b, path }) => a == b && own.covers(path),
        // The rest of a path may be empty, and another place then gives a bare name its one occurrence.
        (_, Field::Path(parts)) => {
            let is_there = |part: &PathPart| part.extent != Extent::Rest || condition.is_optional;
            !parts.is_empty() && parts.iter().all(|part| is_there(part) && wider.parts().contains(part))
        }
        _ => false,
    }
}

fn test_implies(stricter: &Test, test: &Test) -> bool {
    use Comparison::{AtLeast, AtMost, Contains, Equal, NotEqual};
    let is_literal = |operand: &Operand| operand.literal().is_some();
    let (own, wanted) = (stricter.operands(), test.operands());
    let has_all_own = own.iter().all(|operand| wanted.contains(operand));
    // A placeholder that only the weaker test has would fail it whenever it has no value.
    let adds_only_literals = wanted.iter().all(|operand| is_literal(operand) || own.contains(operand));
    // Other placeholders may stand for a list.
    let is_item = |operand: &Operand| {
        is_literal(operand)
            || matches!(operand, Operand::Placeholder(Field::Verified(Verified::UserId | Verified::TenantId)))
    };
    let is_one_item = matches!(own, [only] if is_item(only));
    match (stricter, test) {
        _ if stricter == test => true,
        (Test::In(_) | Test::Compare(Equal, _), Test::In(_)) if has_all_own && adds_only_literals => true,
        (Test::In(_), Test::Compare(Equal, _)) if is_one_item && own == wanted => true,
        (Test::Compare(NotEqual, Operand::Text(a)), Test::Compare(NotEqual, Operand::Text(b))) => {
            a.eq_ignore_ascii_case(b)
        }
        (Test::Compare(AtLeast | AtMost, _) | Test::Compare(Equal, Operand::Placeholder(_)), Test::Required) => true,
        (Test::In(_) | Test::Compare(Equal, _), _) => {
            wanted.iter().all(is_literal)
                && own.iter().all(|choice| values_equal_to(choice, |value| satisfies(value, test)))
        }
        (Test::Compare(own_bound, value), Test::Compare(bound @ (AtLeast | AtMost), limit)) if own_bound == bound => {
            let numbers = number(value).zip(number(limit));
            numbers.is_some_and(|(value, limit)| if *bound == AtLeast { value >= limit } else { value <= limit })
        }
        (Test::HasAll(_) | Test::HasAny(_) | Test::Compare(Contains, _), Test::Required) => {
            own.iter().all(|operand| operand.literal().is_some_and(|text| !text.trim().is_empty()))
        }
        (Test::HasAll(_), Test::HasAll(_)) => wanted.iter().all(|operand| own.contains(operand)),
        (Test::HasAll(_), Test::HasAny(_)) => adds_only_literals && wanted.iter().any(|operand| own.contains(operand)),
        (Test::HasAll(_), Test::Compare(Contains, item)) => is_item(item) && own.contains(item),
        (Test::HasAny(_), Test::HasAny(_)) => has_all_own && adds_only_literals,
        (Test::HasAny(_), Test::HasAll(_) | Test::Compare(Contains, _)) => is_one_item && own == wanted,
        _ => false,
    }
}

/// Whether `accepts` takes one value of each kind that equals `choice`: its text, the number
/// that it spells, and for a number another spelling of it.
fn values_equal_to(choice: &Operand, accepts: impl Fn(&Value) -> bool) -> bool {
    let Some(text) = choice.literal() else { return false };
    let is_json_number = serde_json::from_str::<serde_json::Number>(text).is_ok();
    let respelled = format!("{text}e0");
    accepts(&Value::Text(text.into()))
        && (!is_json_number || accepts(&Value::Number(text.into())))
        && (!matches!(choice, Operand::Number(_)) || accepts(&Value::Number(respelled.into())))
}

fn number(operand: &Operand) -> Option<Decimal> {
    Decimal::parse(operand.literal()?)
}
