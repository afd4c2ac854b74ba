//! Compares two rules' requirements. Whatever is not proven to be kept counts as dropped.

use crate::config::model::{Comparison, Condition, Decimal, Field, Operand, RoutingMatch, Rule, Test};
use crate::config::route_file::is_identity_header;

/// What `closed` asks of a request and `open` may not. Empty if `open` admits nothing more.
pub fn between(closed: &Rule, open: &Rule) -> Vec<String> {
    let mut dropped = Vec::new();
    if !closed.public {
        let credential =
            match (open.public, open.auth.jwt && !closed.auth.jwt, open.auth.api_key && !closed.auth.api_key) {
                (true, ..) => Some("authentication"),
                (_, true, _) => Some("an API key rather than a token"),
                (_, _, true) => Some("a token rather than an API key"),
                _ => None,
            };
        dropped.extend(credential.map(String::from));
    }
    let permissions = closed.required_permissions.iter().filter(|name| !open.required_permissions.contains(name));
    dropped.extend(permissions.map(|name| format!("the permission {name}")));
    let conditions = closed.conditions.iter().filter(|condition| {
        let reads_differently = closed.public != open.public && condition.fields().any(depends_on_caller);
        reads_differently || !is_kept(condition, open)
    });
    dropped.extend(conditions.map(|condition| format!("the condition {}={}", condition.name, condition.written)));
    dropped
}

/// Whether a routing rule that matches a request under one of these rules matches it under the other.
pub fn matches_alike(gate: &RoutingMatch, a: &Rule, b: &Rule) -> bool {
    let reads_caller = gate.tenant.is_some() || gate.headers.iter().any(|(name, _)| is_identity_header(name));
    !reads_caller || (a.public, a.forward_permissions) == (b.public, b.forward_permissions)
}

fn depends_on_caller(field: &Field) -> bool {
    match field {
        Field::Verified(_) | Field::Claim(_) => true,
        Field::Header(name) => is_identity_header(name),
        Field::Anywhere { name, .. } => name == "tenant_id",
        Field::Path(_) | Field::Query(_) | Field::Body(_) => false,
    }
}

fn is_kept(condition: &Condition, open: &Rule) -> bool {
    let same_field = || open.conditions.iter().filter(|other| reads_all_of(&other.field, &condition.field));
    condition
        .tests
        .iter()
        .all(|test| same_field().flat_map(|other| &other.tests).any(|stricter| implies(stricter, test)))
}

/// Whether `wider` reads every occurrence that `field` does, and `field` is present when it is.
fn reads_all_of(wider: &Field, field: &Field) -> bool {
    let has_positions =
        !field.positions().is_empty() && field.positions().iter().all(|at| wider.positions().contains(at));
    match (wider, field) {
        (Field::Anywhere { name: a, .. }, Field::Anywhere { name: b, .. }) if a == b && has_positions => true,
        (_, Field::Path(_)) if has_positions => true,
        _ => wider == field,
    }
}

fn implies(stricter: &Test, test: &Test) -> bool {
    use Comparison::{AtLeast, AtMost, Equal};
    let all_choices = |accepts: &dyn Fn(&Operand) -> bool| {
        matches!(stricter, Test::In(_) | Test::Compare(Equal, _)) && stricter.operands().iter().all(accepts)
    };
    let is_literal = |operand: &Operand| !matches!(operand, Operand::Placeholder(_));
    match (stricter, test) {
        _ if stricter == test => true,
        (Test::Compare(AtLeast | AtMost, _) | Test::Compare(Equal, Operand::Placeholder(_)), Test::Required) => true,
        (_, Test::Required) => all_choices(&|choice| literal(choice).is_some_and(|text| !text.trim().is_empty())),
        // A placeholder that only the wider list has would fail it whenever it has no value.
        (_, Test::In(allowed)) => {
            all_choices(&|choice| allowed.contains(choice))
                && allowed.iter().all(|choice| is_literal(choice) || stricter.operands().contains(choice))
        }
        (_, Test::Compare(Equal, only)) => is_literal(only) && all_choices(&|choice| choice == only),
        (_, Test::Compare(bound @ (AtLeast | AtMost), limit)) => {
            let is_within = |value: &Operand| {
                number(value)
                    .zip(number(limit))
                    .is_some_and(|(value, limit)| if *bound == AtLeast { value >= limit } else { value <= limit })
            };
            matches!(stricter, Test::Compare(own, value) if own == bound && is_within(value)) || all_choices(&is_within)
        }
        (_, Test::Compare(Comparison::NotEqual, Operand::Text(banned))) => {
            let is_word = !banned.contains(|c: char| c.is_ascii_digit()) && banned.trim().parse::<f64>().is_err();
            is_word && all_choices(&|choice| literal(choice).is_some_and(|text| text != banned))
        }
        _ => false,
    }
}

pub fn literal(operand: &Operand) -> Option<&str> {
    match operand {
        Operand::Text(text) | Operand::Number(text) => Some(text),
        Operand::Placeholder(_) => None,
    }
}

fn number(operand: &Operand) -> Option<Decimal> {
    Decimal::parse(literal(operand)?)
}
