//! A few paths and methods that stand for all.
//!
//! Take any path, and the rule it falls under in each file. Replace each segment that neither rule
//! spells out with one that no rule does. Both rules still match and no new one does, so both
//! still win. It is therefore enough to try that path for each pair of rules, at each length.

use std::collections::{BTreeSet, HashSet};
use std::fmt;

use http::Method;

use crate::config::model::{Rule, Segment};
use crate::outbound::encode_segment;

/// Decoded segments, each with whether a pattern fixes it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path(pub Vec<(String, bool)>);

impl Path {
    pub fn starts_with(&self, prefix: &[String]) -> bool {
        self.0.iter().map(|(segment, _)| segment).take(prefix.len()).eq(prefix)
    }

    /// With the literals of `pattern` as it spells them, for a path that matches it in any letter case.
    pub fn spelled_as(mut self, pattern: &[Segment]) -> Self {
        for (own, segment) in self.0.iter_mut().zip(pattern) {
            if let Segment::Literal(literal) = segment {
                *own = (literal.clone(), true);
            }
        }
        self
    }

    /// With the letter case changed wherever `pattern` leaves the choice.
    pub fn in_other_case(&self, pattern: &[Segment]) -> Self {
        let changed = self.0.iter().map(|(segment, is_fixed)| {
            let upper = segment.to_uppercase();
            (if upper == *segment { segment.to_lowercase() } else { upper }, *is_fixed)
        });
        Self(changed.collect()).spelled_as(pattern)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("/");
        }
        self.0.iter().try_for_each(|(segment, _)| write!(f, "/{}", encode_segment(segment)))
    }
}

pub struct Paths {
    /// A segment that is a literal in no rule.
    unnamed: String,
    /// Longer paths all match alike.
    longest: usize,
}

impl Paths {
    pub fn new<'r>(rules: impl Iterator<Item = &'r Rule> + Clone) -> Self {
        Self::among(rules.map(|rule| &rule.segments[..]))
    }

    /// For all the patterns that can tell two paths apart.
    pub fn among<'p>(patterns: impl Iterator<Item = &'p [Segment]> + Clone) -> Self {
        let segments: HashSet<&Segment> = patterns.clone().flatten().collect();
        let unnamed =
            (1..=segments.len() + 1).map(|n| n.to_string()).find(|n| !segments.contains(&Segment::Literal(n.clone())));
        Self { unnamed: unnamed.unwrap_or_default(), longest: patterns.map(<[_]>::len).max().unwrap_or(0) + 1 }
    }

    /// Paths that match `pattern` and `gate`: alone, and together with each rival.
    pub fn samples<'r>(
        &self,
        pattern: &[Segment],
        gate: &[Segment],
        rivals: impl Iterator<Item = &'r Rule>,
    ) -> BTreeSet<Path> {
        let Some(own) = Segment::intersect(pattern, gate) else { return BTreeSet::new() };
        let shared: Vec<_> = rivals.filter_map(|rival| Segment::intersect(&own, &rival.segments)).collect();
        shared.iter().chain([&own]).flat_map(|pattern| self.instances(pattern)).collect()
    }

    /// One path of each length that `pattern` matches, the shortest first.
    pub fn instances(&self, pattern: &[Segment]) -> Vec<Path> {
        let free = || (self.unnamed.clone(), false);
        let head = pattern.iter().filter_map(|segment| match segment {
            Segment::Literal(literal) => Some((literal.clone(), true)),
            Segment::One(_) => Some(free()),
            Segment::Rest => None,
        });
        let shortest = head.clone().count();
        let longest = if shortest == pattern.len() { shortest } else { self.longest.max(shortest) };
        (shortest..=longest)
            .map(|length| Path(head.clone().chain(std::iter::repeat_with(free)).take(length).collect()))
            .collect()
    }
}

/// The usual methods, those that the rules name, and one for all the rest.
pub fn methods<'r>(rules: impl Iterator<Item = &'r Rule>) -> Vec<Method> {
    let mut methods =
        vec![Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::HEAD, Method::OPTIONS];
    for method in rules.flat_map(|rule| rule.methods.iter().flatten()) {
        if !methods.contains(method) {
            methods.push(method.clone());
        }
    }
    methods.extend(Method::from_bytes(b"OTHER"));
    methods
}
