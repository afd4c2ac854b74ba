//! Decides which patterns written as Flask and Django write them, with `<id>`, have parameters.
//!
//! Such a segment also loads as a literal. It becomes a parameter unless that would clash with
//! another rule, or let in a request that the other rules refuse.

use std::collections::HashSet;

use super::rule_set::covers;
use crate::config::model::{Rule, Segment, Ties};
use crate::routing::{Table, samples};

pub fn settle(rules: &mut [Rule]) {
    if rules.iter().all(|rule| rule.with_angle_parameters.is_none()) {
        return;
    }
    let mut are_parameters: Vec<bool> = rules.iter().map(|rule| rule.with_angle_parameters.is_some()).collect();
    // A rule that stays a literal hands its paths to the next one, which must then be looked at again.
    loop {
        let refused = unsafe_readings(rules, &are_parameters);
        if refused.is_empty() {
            break;
        }
        refused.into_iter().for_each(|index| are_parameters[index] = false);
    }
    for (rule, _) in rules.iter_mut().zip(are_parameters).filter(|(_, is_parameter)| *is_parameter) {
        if let Some(reading) = rule.with_angle_parameters.take() {
            *rule = *reading;
        }
    }
}

fn unsafe_readings(written: &[Rule], are_parameters: &[bool]) -> Vec<usize> {
    let chosen = written.iter().zip(are_parameters);
    let read: Vec<&Rule> =
        chosen.map(|(rule, on)| rule.with_angle_parameters.as_deref().filter(|_| *on).unwrap_or(rule)).collect();
    let (before, after) = (Table::new(written), Table::new(read.iter().copied()));
    let (paths, methods) = (samples::Paths::new(written.iter()), samples::methods(written.iter()));
    let mut ties = Ties::default();
    let tied = read.iter().enumerate().filter_map(|(index, rule)| {
        ties.add(&rule.segments, rule.methods.as_deref(), index).map(|(_, other)| [index, other])
    });
    let tied: HashSet<usize> = tied.flatten().collect();
    let is_unsafe = |index: &usize| {
        let (rule, shape) = (read[*index], Segment::shape(&read[*index].segments));
        let others = after.overlapping(&rule.segments).into_iter().filter(|other| other != index);
        let others: Vec<&Rule> = others.map(|other| read[other]).collect();
        let clashes = |other: &&Rule| Segment::shape(&other.segments) == shape && rule.shared_method(other).is_some();
        let opens = |path: String| {
            let taken = methods.iter().map(http::Method::as_str).filter(|it| after.best(it, &path) == Some(*index));
            taken.filter_map(|method| before.best(method, &path)).any(|loser| !covers(rule, &written[loser]))
        };
        others.iter().any(clashes)
            || tied.contains(index)
            || paths
                .samples(&rule.segments, &[Segment::REST], others.into_iter())
                .iter()
                .any(|it| opens(it.to_string()))
    };
    (0..written.len()).filter(|index| are_parameters[*index]).filter(is_unsafe).collect()
}
