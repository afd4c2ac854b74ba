//! Whether one condition holds wherever another does. Whatever is not proven counts as false.

use crate::access::conditions::satisfies;
use crate::access::json::Value;
use crate::config::model::{Comparison, Condition, Decimal, Field, Operand, Test, is_identity_header};

pub fn implies(stricter: &Condition, condition: &Condition) -> bool {
    reads_all_of(&stricter.field, &condition.field)
        && (condition.is_optional || !stricter.is_optional)
        && condition.tests.iter().all(|test| stricter.tests.iter().any(|own| test_implies(own, test)))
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

/// Whether `wider` reads every occurrence that `field` does, and `field` is present when it is.
fn reads_all_of(wider: &Field, field: &Field) -> bool {
    match (wider, field) {
        _ if wider == field => true,
        (Field::Anywhere { name: a, path: own }, Field::Anywhere { name: b, path }) => a == b && own.covers(path),
        (_, Field::Path(positions)) => {
            !positions.is_empty() && positions.iter().all(|at| wider.positions().contains(at))
        }
        _ => false,
    }
}

fn test_implies(stricter: &Test, test: &Test) -> bool {
    use Comparison::{AtLeast, AtMost, Contains, Equal};
    let is_literal = |operand: &Operand| operand.literal().is_some();
    let (own, wanted) = (stricter.operands(), test.operands());
    let has_all_own = own.iter().all(|operand| wanted.contains(operand));
    // A placeholder that only the weaker test has would fail it whenever it has no value.
    let adds_only_literals = wanted.iter().all(|operand| is_literal(operand) || own.contains(operand));
    let is_one_item = matches!(own, [only] if is_literal(only));
    match (stricter, test) {
        _ if stricter == test => true,
        (Test::In(_) | Test::Compare(Equal, _), Test::In(_)) if has_all_own && adds_only_literals => true,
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
        (Test::HasAll(_), Test::Compare(Contains, item)) => is_literal(item) && own.contains(item),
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
