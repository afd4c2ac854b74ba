//! Finds the patterns that share a path with another, where they are not those of a rule table.

use std::collections::HashMap;

use crate::config::model::{PathCase, Segment};

/// The pattern without its parameters' names, and in one letter case unless backends mind it.
pub fn comparable(pattern: &[Segment], case: PathCase) -> Vec<Segment> {
    let fold = |segment: Segment| if case == PathCase::Insensitive { segment.folded() } else { segment };
    Segment::shape(pattern).into_iter().map(fold).collect()
}

/// A trie of patterns, each with a number. It is no deeper than its longest pattern.
/// It ignores affixes, so it may find a pattern that shares no path.
#[derive(Default)]
pub struct PatternIndex {
    literals: HashMap<String, Self>,
    one: Option<Box<Self>>,
    exact: Vec<usize>,
    rest: Vec<usize>,
}

#[derive(Default)]
pub struct Overlaps {
    /// In ascending order.
    pub numbers: Vec<usize>,
    /// The work that finding them took.
    pub nodes_visited: usize,
}

impl PatternIndex {
    pub fn insert(&mut self, pattern: &[Segment], number: usize) {
        let mut node = self;
        for segment in pattern {
            node = match segment {
                Segment::Literal(literal) => node.literals.entry(literal.clone()).or_default(),
                Segment::Affixed(..) | Segment::One(_) => node.one.get_or_insert_default(),
                Segment::Rest(_) => return node.rest.push(number),
            };
        }
        node.exact.push(number);
    }

    pub fn overlapping(&self, pattern: &[Segment]) -> Overlaps {
        let (mut found, mut pending) = (Overlaps::default(), vec![(self, pattern)]);
        while let Some((node, pattern)) = pending.pop() {
            found.nodes_visited += 1;
            found.numbers.extend(&node.rest);
            if matches!(pattern, [] | [Segment::Rest(_)]) {
                found.numbers.extend(&node.exact);
            }
            let Some((first, deeper)) = pattern.split_first() else { continue };
            let deeper = if first.is_rest() { pattern } else { deeper };
            match first {
                Segment::Literal(literal) => pending.extend(node.literals.get(literal).map(|child| (child, deeper))),
                _ => pending.extend(node.literals.values().map(|child| (child, deeper))),
            }
            pending.extend(node.one.as_deref().map(|child| (child, deeper)));
        }
        found.numbers.sort_unstable();
        found
    }
}
