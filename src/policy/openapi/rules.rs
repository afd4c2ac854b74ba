//! Gives each operation its patterns, and settles those that the gateway could not tell apart.

use std::collections::{HashMap, HashSet};

use http::Method;
use serde_json::{Map, Value, json};

use super::requirements::{CONDITION, PERMISSION};
use super::spec::Object;
use super::template::MAX_SPAN;
use super::{CLOSED, Operation, Untranslatable, closed_note};
use crate::config::model::{Field, PathPart, Segment, Ties};
use crate::config::route_file;

struct Rule<'o> {
    /// Indexes of the operations that it stands for. The first gives it its name and method.
    operations: Vec<usize>,
    pattern: String,
    segments: Vec<Segment>,
    /// Whether `pattern` matches more than the operations' paths.
    is_widened: bool,
    /// `None` if it is closed.
    access: Option<&'o Object>,
}

/// The patterns with their rules, and for each operation whether its callers get through.
pub fn write(operations: &[Operation], backend: &str, notes: &mut Vec<String>) -> (Map<String, Value>, Vec<bool>) {
    // A path too long for one operation's patterns must not fall to the `**` of another.
    let by_length = operations.iter().filter(|operation| operation.template.needs_each_length());
    let by_length: HashSet<_> = by_length.map(|operation| as_routed(&operation.method)).collect();
    let mut rules = Vec::new();
    for (index, operation) in operations.iter().enumerate() {
        rules.extend(rules_of(index, operation, by_length.contains(as_routed(&operation.method)), notes));
    }
    widen_ties(&mut rules, operations);

    let (mut routes, mut working) = (Map::new(), vec![None; operations.len()]);
    for Rule { operations: served, pattern, access, .. } in one_for_each_shape(rules, operations, notes) {
        served.iter().for_each(|index| *working[*index].get_or_insert(true) &= access.is_some());
        let method = json!([operations[served[0]].method]);
        let mut rule = Map::from_iter([("method".into(), method), ("backend".into(), backend.into())]);
        rule.extend(access.cloned().unwrap_or_else(|| Map::from_iter([(PERMISSION.into(), CLOSED.into())])));
        let Operation { name, validate, .. } = &operations[served[0]];
        if served.iter().any(|index| operations[*index].validate != *validate) {
            notes.push(format!(
                "{name}: nothing is validated, as the operations that share its rule have other schemas"
            ));
        } else if let (Some(validate), Some(_)) = (validate, access) {
            rule.insert("validate".into(), validate.clone());
        }
        match routes.entry(pattern).or_insert(Value::Null) {
            Value::Array(rules) => rules.push(rule.into()),
            place @ Value::Null => *place = rule.into(),
            place => *place = json!([place.take(), rule]),
        }
    }
    (routes, working.into_iter().map(|works| works == Some(true)).collect())
}

fn as_routed(method: &str) -> &str {
    if method == "HEAD" { "GET" } else { method }
}

fn rules_of<'o>(index: usize, operation: &'o Operation, each_length: bool, notes: &mut Vec<String>) -> Vec<Rule<'o>> {
    let Operation { name, template, access, .. } = operation;
    let each_length = each_length && template.has_span();
    let conditions = access.as_ref().and_then(|access| access.get(CONDITION)?.as_object());
    let rest = template.rest().filter(|_| !each_length);
    // A condition that needs the rest refuses the one path too many that `{*name}` matches.
    let on_rest = rest.and_then(|rest| conditions?.get(&format!("path.{rest}")));
    let names_rest = on_rest.is_some_and(|expected| expected.get("$optional").is_none());
    let patterns = template.patterns(each_length, names_rest).into_iter();
    let patterns: Vec<_> =
        patterns.filter_map(|pattern| Some((Segment::parse_pattern(&pattern).ok()?, pattern))).collect();
    let Some((_, first)) = patterns.first() else {
        notes.push(format!("{name}: left out, because no request can have this path"));
        return Vec::new();
    };
    if each_length {
        notes.push(format!("{name}: a parameter spans segments, so it has a rule for each length up to {MAX_SPAN}"));
    }
    let unbound = template.unbound.iter().filter(|(_, name)| !first.ends_with(&format!("{{*{name}}}")));
    let checked = access.as_ref().map(|access| check(first, access, unbound).map(|()| access));
    let access = checked.and_then(|checked| checked.map_err(|why| notes.push(closed_note(name, &why))).ok());
    let rule = |(segments, pattern)| Rule {
        operations: vec![index],
        pattern,
        segments,
        is_widened: template.is_widened,
        access,
    };
    patterns.into_iter().map(rule).collect()
}

/// Asks the route file's own loader, and whether a condition would read one of the `unbound` parameters.
fn check<'t>(
    pattern: &str,
    access: &Object,
    mut unbound: impl Iterator<Item = &'t (String, String)>,
) -> Result<(), Untranslatable> {
    let load = |pattern: &str| {
        let file = json!({ "backends": { "any": "http://backend.invalid" }, "defaults": { "backend": "any" }, pattern: access });
        route_file::parse(file.to_string().as_bytes(), &|_| None)
    };
    load(pattern).map_err(Untranslatable::RefusedByLoader)?;
    let is_read = |(previous, name): &&(String, String)| {
        load(&format!("/{previous}/{{{name}}}")).map_or(access.contains_key(CONDITION), |file| {
            let fields = file.rules.iter().flat_map(|rule| rule.requirements.fields());
            fields.flat_map(Field::parts).any(|PathPart { at, .. }| *at == 1)
        })
    };
    unbound.find(is_read).map_or(Ok(()), |(_, name)| Err(Untranslatable::ConditionOnSpan(name.clone())))
}

/// Where two rules' affixes tie, all the affixes of that place give way to `*`, so that none takes another's requests.
fn widen_ties(rules: &mut [Rule], operations: &[Operation]) {
    let method = |rule: &Rule| as_routed(&operations[rule.operations[0]].method);
    loop {
        let mut ties = Ties::default();
        let tied = rules.iter().enumerate().filter_map(|(index, rule)| {
            let (at, _) = ties.add(&rule.segments, Some(&[method(rule).parse::<Method>().ok()?]), index)?;
            Some((method(rule), Ties::start(&rule.segments, at)))
        });
        let places: HashSet<_> = tied.collect();
        if places.is_empty() {
            return;
        }
        for rule in rules.iter_mut() {
            let is_tied = |at: &usize| {
                rule.segments[*at].affixes().is_some()
                    && places.contains(&(method(rule), Ties::start(&rule.segments, *at)))
            };
            let Some(at) = (0..rule.segments.len()).find(is_tied) else { continue };
            let mut written: Vec<&str> = rule.pattern.split('/').collect();
            written[at + 1] = "*";
            (rule.pattern, rule.segments[at], rule.is_widened) = (written.join("/"), Segment::One(None), true);
        }
    }
}

/// Operations that the gateway cannot tell apart share a rule if they ask the same, and are
/// closed if not. So is one whose pattern is wider than every path it stands for.
fn one_for_each_shape<'o>(rules: Vec<Rule<'o>>, operations: &[Operation], notes: &mut Vec<String>) -> Vec<Rule<'o>> {
    let operation = |rule: &Rule| &operations[rule.operations[0]];
    let mut kept: Vec<Rule> = Vec::new();
    let mut by_shape = HashMap::new();
    for rule in rules {
        let index = *by_shape.entry((&operation(&rule).method, Segment::shape(&rule.segments))).or_insert(kept.len());
        let Some(first) = kept.get_mut(index) else {
            kept.push(rule);
            continue;
        };
        let (name, first_name) = (&operation(&rule).name, &operation(first).name);
        // Conditions read parameters by name, so equal ones differ on patterns with other names.
        let has_conditions = rule.access.is_some_and(|access| access.contains_key(CONDITION));
        if first.access != rule.access || has_conditions && first.pattern != rule.pattern {
            notes.push(closed_note(first_name, &Untranslatable::IndistinctFrom(name.clone())));
            first.access = None;
        } else {
            notes.push(format!("{name}: shares one rule with {first_name}"));
            first.is_widened &= rule.is_widened;
        }
        first.operations.extend(rule.operations);
    }
    let mut reported = HashSet::new();
    for rule in kept.iter_mut().filter(|rule| rule.is_widened && rule.access.is_some()) {
        if reported.insert(rule.operations[0]) {
            notes.push(closed_note(&operation(rule).name, &Untranslatable::PatternTooWide(rule.pattern.clone())));
        }
        rule.access = None;
    }
    kept
}
