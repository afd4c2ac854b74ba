//! The schema and the loader know the same fields.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::config::route_file::{SECTIONS, backends, conditions, cors, headers, limits, routing, rules, schema};

/// The names under each `properties`, all of which must have a description.
fn objects<'s>(schema: &'s Value, found: &mut BTreeSet<BTreeSet<&'s str>>) {
    if let Some(properties) = schema["properties"].as_object() {
        for (name, property) in properties {
            assert!(property["description"].as_str().is_some_and(|text| text.ends_with('.')), "{name}: {property}");
        }
        found.insert(properties.keys().map(String::as_str).collect());
    }
    let members = schema.as_object().into_iter().flat_map(|object| object.values());
    members.chain(schema.as_array().into_iter().flatten()).for_each(|child| objects(child, found));
}

#[test]
fn it_describes_every_field_that_loads_and_no_other() {
    let loaded: [&[&str]; 15] = [
        &SECTIONS,
        &rules::FIELDS,
        &backends::FIELDS,
        &backends::HEALTH_FIELDS,
        &backends::BREAKER_FIELDS,
        &["split"],
        &conditions::OPERATORS,
        &cors::FIELDS,
        &headers::EDIT_FIELDS,
        &headers::FALLBACK_FIELDS,
        &limits::LIMIT_FIELDS,
        &limits::TIER_FIELDS,
        &routing::FIELDS,
        &routing::RULE_FIELDS,
        &routing::MATCH_FIELDS,
    ];
    let (schema, mut described) = (schema(), BTreeSet::new());
    objects(&schema, &mut described);
    assert_eq!(described, loaded.iter().map(|names| names.iter().copied().collect()).collect());
}
