//! Reads `x-condition`.

use serde_json::{Value, json};

use super::kinds::{Custom, custom};
use super::problems::likely_fix;
use super::reader::{Entry, Node, Reader, shown};
use super::schema::{defined_as, described, map, object, one_or_more, reference};
use super::table::Declaration;
use super::variables::OPENING;
use crate::config::model::{Comparison, Condition, Decimal, Field, Operand, Segment, Test};

/// A key of an object of tests. Tests keep their written order, so each operator brings its own reader.
struct Operator {
    declaration: Declaration<Custom>,
    read: fn(&mut Reader, &Node, &[Segment]) -> Option<Test>,
}

const OPERATORS: &[Operator] = &[
    Operator {
        declaration: custom("$eq", "Equal to this.", one_operand),
        read: |reader, node, segments| compare(reader, Comparison::Equal, node, segments),
    },
    Operator {
        declaration: custom("$ne", "Present, and such that no backend would read it as this.", one_operand),
        read: |reader, node, segments| compare(reader, Comparison::NotEqual, node, segments),
    },
    Operator {
        declaration: custom("$in", "One of a list, or of the list that a placeholder stands for.", operands),
        read: one_of,
    },
    Operator {
        declaration: custom("$contains", "A list with this item, or text with this in it.", one_operand),
        read: |reader, node, segments| compare(reader, Comparison::Contains, node, segments),
    },
    Operator {
        declaration: custom("$has", "A list, or words with spaces between, that has all of these.", operands),
        read: |reader, node, segments| Some(Test::HasAll(items(reader, node, segments))),
    },
    Operator {
        declaration: custom("$has_any", "A list, or words with spaces between, that has one of these.", operands),
        read: |reader, node, segments| Some(Test::HasAny(items(reader, node, segments))),
    },
    Operator {
        declaration: custom("$gte", "A number no less than this.", one_operand),
        read: |reader, node, segments| compare(reader, Comparison::AtLeast, node, segments),
    },
    Operator {
        declaration: custom("$lte", "A number no greater than this.", one_operand),
        read: |reader, node, segments| compare(reader, Comparison::AtMost, node, segments),
    },
    Operator {
        declaration: custom(OPTIONAL, "With true, the field may be absent or null.", || json!({ "type": "boolean" })),
        // It is no test of its own, but changes what the others mean.
        read: |reader, node, _| reader.flag(Some(node)).and(None),
    },
];

const REQUIRED: &str = "required";
const OPTIONAL: &str = "$optional";

pub fn schema() -> Value {
    let required = json!({ "const": REQUIRED, "description": "Present and not empty." });
    let operators = object(OPERATORS.iter().map(|operator| operator.declaration.property()), []);
    map(json!({ "anyOf": [required, reference("operand"), described("Tests that must all hold.", operators)] }))
}

pub fn operand_schema() -> Value {
    json!({
        "description": "A value, or a placeholder for one.",
        "type": ["string", "number", "boolean"],
        "examples": ["{{X-User-ID}}", "{{X-Tenant-ID}}", "{{X-Login-Method}}"],
    })
}

fn one_operand() -> Value {
    defined_as("operand")
}

fn operands() -> Value {
    one_or_more(reference("operand"))
}

pub fn read(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Vec<Condition> {
    let entries = reader.entries(node, "`x-condition`").unwrap_or_default();
    entries.iter().filter_map(|entry| condition(reader, entry, entry.name.as_str(), segments)).collect()
}

/// An issuer's `require`, whose keys are claims. A token is judged once, so nothing may come from a request.
pub fn read_on_claims(reader: &mut Reader, node: &Node) -> Vec<Condition> {
    let entries = reader.entries(node, "`require`").unwrap_or_default();
    let conditions = entries.iter().filter_map(|entry| {
        let name = entry.name.as_str();
        if name.starts_with('/') {
            return reader.reject(entry, "a key of `require` is a claim's name or a dotted path, not a JSON pointer");
        }
        let condition = condition(reader, entry, &format!("claim.{}", name.trim_start_matches("claim.")), &[])?;
        if !condition.fields().all(|field| matches!(field, Field::Claim(_))) {
            return reader
                .reject(&entry.value, "the only placeholders in `require` are claims, such as `{{claim.azp}}`");
        }
        Some(condition)
    });
    conditions.collect()
}

fn condition(reader: &mut Reader, entry: &Entry, field: &str, segments: &[Segment]) -> Option<Condition> {
    let field = reader.accept(entry, Field::parse(field, segments));
    let tests = tests(reader, &entry.value, segments);
    let is_optional = entry.value.as_object().and_then(|it| it.get_boolean(OPTIONAL)).is_some_and(|on| on.value);
    Some(Condition {
        name: entry.name.as_str().into(),
        written: shown(&entry.value),
        field: field?,
        tests,
        is_optional,
    })
}

fn tests(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Vec<Test> {
    match node {
        Node::StringLit(text) if text.value == REQUIRED => vec![Test::Required],
        Node::Array(_) => {
            reader.reject(node, "a list is not an expected value; write `{\"$in\": [...]}`").unwrap_or_default()
        }
        Node::Object(object) if object.properties.iter().all(|entry| entry.name.as_str() == OPTIONAL) => {
            reader.reject(node, "this tests nothing; name an operator such as `$eq`").unwrap_or_default()
        }
        Node::Object(_) => {
            let entries = reader.entries(node, "operators").unwrap_or_default();
            entries.iter().filter_map(|entry| operator(reader, entry, segments)).collect()
        }
        _ => compare(reader, Comparison::Equal, node, segments).into_iter().collect(),
    }
}

fn operator(reader: &mut Reader, entry: &Entry, segments: &[Segment]) -> Option<Test> {
    let name = entry.name.as_str();
    let Some(operator) = OPERATORS.iter().find(|operator| operator.declaration.name == name) else {
        let known: Vec<_> = OPERATORS.iter().map(|operator| operator.declaration.name).collect();
        return reader.reject(entry, format!("unknown operator `{name}`; {}", likely_fix(name, &known)));
    };
    (operator.read)(reader, &entry.value, segments)
}

fn compare(reader: &mut Reader, comparison: Comparison, node: &Node, segments: &[Segment]) -> Option<Test> {
    let operand = operand(reader, node, segments)?;
    match (comparison, &operand) {
        (Comparison::AtLeast | Comparison::AtMost, Operand::Text(text)) if Decimal::parse(text).is_none() => {
            reader.expected(node, "a number or a placeholder")
        }
        (Comparison::Contains, Operand::Text(text)) if text.is_empty() => {
            reader.expected(node, "something to look for")
        }
        _ => Some(Test::Compare(comparison, operand)),
    }
}

fn one_of(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Option<Test> {
    if !matches!(node, Node::Array(_)) && !node.as_string_lit().is_some_and(|text| text.value.contains("{{")) {
        return reader.expected(node, "a list or a placeholder after `$in`");
    }
    let items = reader.one_or_more(node, "value after `$in`");
    Some(Test::In(items.iter().filter_map(|item| operand(reader, item, segments)).collect()))
}

fn items(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Vec<Operand> {
    let items = reader.one_or_more(node, "item").iter().filter_map(|item| match operand(reader, item, segments)? {
        Operand::Text(text) if text.is_empty() => reader.expected(item, "something to look for"),
        operand => Some(operand),
    });
    items.collect()
}

fn operand(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Option<Operand> {
    match node {
        // Left as text, it would be a password that anyone who can read the file knows.
        Node::StringLit(text) if text.value.contains(OPENING) => {
            reader.reject(node, "a condition cannot hold a variable, since `test` and `diff` must see the whole policy")
        }
        Node::StringLit(text) if text.value.contains("{{") || text.value.contains("}}") => {
            let Some(inner) = text.value.strip_prefix("{{").and_then(|rest| rest.strip_suffix("}}")) else {
                return reader.reject(node, "a placeholder is the whole value, between `{{` and `}}`");
            };
            reader.accept(node, Field::parse_placeholder(inner.trim(), segments)).map(Operand::Placeholder)
        }
        Node::StringLit(text) => Some(Operand::Text(text.value.to_string())),
        Node::BooleanLit(flag) => Some(Operand::Text(flag.value.to_string())),
        Node::NumberLit(number) if Decimal::parse(number.value).is_some() => Some(Operand::Number(number.value.into())),
        _ => reader.expected(node, "text, a number, true or false"),
    }
}
