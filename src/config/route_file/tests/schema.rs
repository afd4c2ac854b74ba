//! The tables of fields, as the schema shows them, are sound and are in the manual.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Map, Value};

use crate::config::route_file::schema;

const REFERENCE: &str = "route-file.md";
/// The manual explains these in a paragraph or an example, not in a table.
const OUTSIDE_TABLES: [&str; 6] = ["split", "rules", "stale_for", "status", "body", "headers"];

/// `value` and everything inside it.
fn descendants(value: &Value) -> Vec<&Value> {
    let members = value.as_object().into_iter().flat_map(Map::values);
    members.chain(value.as_array().into_iter().flatten()).flat_map(descendants).chain([value]).collect()
}

/// The fields of each object.
fn objects(schema: &Value) -> impl Iterator<Item = &Map<String, Value>> {
    descendants(schema).into_iter().filter_map(|part| part["properties"].as_object())
}

/// The reference page and the pages that it links.
fn manual() -> Vec<String> {
    let read = |page| std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(page)).unwrap();
    let reference = read(REFERENCE.to_owned());
    let links = reference.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
    let pages: BTreeSet<_> = links.filter(|link| link.ends_with(".md") && !link.contains("://")).collect();
    pages.into_iter().chain([REFERENCE]).map(String::from).map(read).collect()
}

fn documents(page: &str, field: &str) -> bool {
    let spellings = [format!("`{field}`"), format!("\"{field}\"")];
    let mut lines = page.lines().filter(|line| line.starts_with('|') || OUTSIDE_TABLES.contains(&field));
    lines.any(|line| spellings.iter().any(|spelling| line.contains(spelling)))
}

#[test]
fn every_field_has_a_description() {
    for (name, field) in objects(&schema()).flatten() {
        assert!(field["description"].as_str().is_some_and(|text| text.ends_with('.')), "{name}: {field}");
    }
}

#[test]
fn every_default_is_a_value_that_its_field_allows() {
    for field in descendants(&schema()) {
        let Some(default) = field.get("default") else { continue };
        assert!(field["enum"].as_array().is_none_or(|choices| choices.contains(default)), "{field}");
        assert!((field["minimum"].as_f64()..=field["maximum"].as_f64()).contains(&default.as_f64()), "{field}");
    }
}

/// One page must have all of an object's fields, so that a namesake on another page does not count.
#[test]
fn every_field_is_in_a_table_of_the_manual() {
    let manual = manual();
    for object in objects(&schema()) {
        let missing_from = |page: &String| object.keys().filter(|field| !documents(page, field)).collect::<Vec<_>>();
        let missing = manual.iter().map(missing_from).min_by_key(Vec::len).unwrap();
        let fields: Vec<_> = object.keys().collect();
        assert!(missing.is_empty(), "add {missing:?} to a table on the page under docs/ that describes {fields:?}");
    }
}
