//! Whether two readings of one path meet the same access requirements.

use std::collections::{BTreeSet, HashMap};

use super::table::Match;
use crate::config::model::Rule;

/// Indexed like the rules.
#[derive(Debug)]
pub struct Guards(Vec<Guard>);

#[derive(Debug)]
struct Guard {
    /// Equal for rules that ask the same of a request.
    requirements: usize,
    /// The path segments that the rule's conditions read.
    positions: Vec<usize>,
}

impl Guards {
    pub fn new(rules: &[Rule]) -> Self {
        let mut known = HashMap::new();
        let guards = rules.iter().map(|rule| {
            let mut conditions: Vec<_> = rule.conditions.iter().collect();
            conditions.sort_by_key(|condition| &condition.name);
            let conditions: Vec<_> = conditions.iter().map(|condition| (&condition.field, &condition.tests)).collect();
            let permissions: BTreeSet<_> = rule.required_permissions.iter().collect();
            let next = known.len();
            let requirements =
                *known.entry(((!rule.public).then_some(rule.auth), permissions, conditions)).or_insert(next);
            let fields = rule.conditions.iter().flat_map(|condition| condition.fields());
            Guard { requirements, positions: fields.flat_map(|field| field.positions()).copied().collect() }
        });
        Self(guards.collect())
    }

    /// The same rule is not enough: `/users/admin;x` and `/users/admin` bind different ids.
    pub fn are_same(&self, a: &Match, b: &Match) -> bool {
        self.0.get(a.rule).zip(self.0.get(b.rule)).is_some_and(|(first, second)| {
            first.requirements == second.requirements
                && first.positions.iter().all(|at| a.segment(*at) == b.segment(*at))
        })
    }
}
