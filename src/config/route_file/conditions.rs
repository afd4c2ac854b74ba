//! Reads `x-condition`.

use super::problems::likely_fix;
use super::reader::{Node, Reader, shown};
use crate::config::model::{Comparison, Condition, Decimal, Field, Operand, Segment, Test};

pub const OPERATORS: [&str; 6] = ["$eq", "$ne", "$in", "$contains", "$gte", "$lte"];

pub fn read(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Vec<Condition> {
    let entries = reader.entries(node, "`x-condition`").unwrap_or_default();
    let conditions = entries.iter().filter_map(|entry| {
        let name = entry.name.as_str();
        let field = reader.accept(entry, Field::parse(name, segments));
        let tests = tests(reader, &entry.value, segments);
        Some(Condition { name: name.into(), written: shown(&entry.value), field: field?, tests })
    });
    conditions.collect()
}

fn tests(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Vec<Test> {
    match node {
        Node::StringLit(text) if text.value == "required" => vec![Test::Required],
        Node::Array(_) => {
            reader.reject(node, "a list is not an expected value; write `{\"$in\": [...]}`").unwrap_or_default()
        }
        Node::Object(object) if object.properties.is_empty() => {
            reader.reject(node, "this tests nothing; name an operator such as `$eq`").unwrap_or_default()
        }
        Node::Object(_) => {
            let entries = reader.entries(node, "operators").unwrap_or_default();
            let tests = entries.iter().filter_map(|entry| {
                let comparison = match entry.name.as_str() {
                    "$in" => return one_of(reader, &entry.value, segments),
                    "$eq" => Comparison::Equal,
                    "$ne" => Comparison::NotEqual,
                    "$contains" => Comparison::Contains,
                    "$gte" => Comparison::AtLeast,
                    "$lte" => Comparison::AtMost,
                    other => {
                        return reader
                            .reject(entry, format!("unknown operator `{other}`; {}", likely_fix(other, &OPERATORS)));
                    }
                };
                compare(reader, comparison, &entry.value, segments)
            });
            tests.collect()
        }
        _ => compare(reader, Comparison::Equal, node, segments).into_iter().collect(),
    }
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

fn operand(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Option<Operand> {
    match node {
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
