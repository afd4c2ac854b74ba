//! A team's expectations of a route file.

use serde::Serialize;
use serde_json::Value;

use super::describe::title;
use super::request::CASE_FIELDS;
use super::{Explanation, Request, explain};
use crate::access::RuleSet;
use crate::config::route_file::reader::{Node, Reader};
use crate::config::route_file::{Problems, text};
use crate::config::settings::DecisionSettings;

const EXPECT_FIELDS: [&str; 4] = ["status", "error_type", "route", "backend"];

pub struct Case {
    name: String,
    line: usize,
    request: Request,
    /// Never empty. `null` expects that there is none.
    expected: Vec<(&'static str, Value)>,
}

#[derive(Serialize)]
pub struct Report {
    pub passed: usize,
    pub failures: Vec<FailedCase>,
    /// The rules that no case fell under.
    pub unreached: Vec<String>,
}

#[derive(Serialize)]
pub struct FailedCase {
    pub name: String,
    pub line: usize,
    pub request: String,
    pub mismatches: Vec<String>,
    pub actual: Explanation,
}

/// As strict as the route file: a mistyped expectation would pass whatever happened.
pub fn parse(bytes: &[u8]) -> Result<Vec<Case>, Problems> {
    let text = text::decode(bytes)?;
    let root = text::parse_tree(&text)?;
    let mut reader = Reader::new(&text);
    if root.as_array().is_some_and(|list| list.elements.is_empty()) {
        reader.report(&root, "the list has no case");
    }
    let cases = reader.list(&root, "cases").iter().filter_map(|node| case(&mut reader, node)).collect();
    reader.finish(cases)
}

fn case(reader: &mut Reader, node: &Node) -> Option<Case> {
    let fields = reader.fields(node, "a case", &CASE_FIELDS)?;
    let name = reader.required(node, fields, "name").and_then(|name| reader.text(name, "a name"));
    let request = Request::read(reader, node, fields);
    let expect = reader.required(node, fields, "expect")?;
    let wanted = reader.fields(expect, "`expect`", &EXPECT_FIELDS)?;
    if wanted.0.is_empty() {
        reader.report(expect, "this expects nothing; give `status`, `error_type`, `route` or `backend`");
    }
    let expected = EXPECT_FIELDS.into_iter().filter_map(|field| {
        let value = match (field, wanted.get(field)?) {
            ("status", status) => reader.integer::<u16>(Some(status), "`status`", 100..=599)?.into(),
            (_, Node::NullKeyword(_)) => Value::Null,
            (_, node) => reader.text(node, "text or null")?.into(),
        };
        Some((field, value))
    });
    let expected = expected.collect();
    Some(Case { name: name?.into(), line: reader.line(node).number, request: request?, expected })
}

pub fn run(rules: &RuleSet, settings: &DecisionSettings, cases: &[Case]) -> Report {
    let mut reached = std::collections::HashSet::new();
    let mut failures = Vec::new();
    for Case { name, line, request, expected } in cases {
        let actual = explain(rules, settings, request);
        reached.extend(actual.rule);
        let got = serde_json::to_value(&actual).unwrap_or_default();
        let wrong = expected.iter().filter(|(field, value)| got[field] != *value);
        let mismatches: Vec<_> =
            wrong.map(|(field, value)| format!("{field}: expected {value}, got {}", got[field])).collect();
        if !mismatches.is_empty() {
            let request = format!("{} {}", request.method, request.target);
            failures.push(FailedCase { name: name.clone(), line: *line, request, mismatches, actual });
        }
    }
    let unreached = rules.file.rules.iter().enumerate().filter(|(index, _)| !reached.contains(index));
    Report {
        passed: cases.len() - failures.len(),
        failures,
        unreached: unreached.map(|(_, rule)| title(rule)).collect(),
    }
}
