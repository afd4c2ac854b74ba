//! Which segments of a path a backend would read as a field.

use std::sync::Arc;

use super::names::{Collections, is_same_name};
use super::pattern::Segment;

/// Positions of the parameters called exactly `name`.
pub fn positions_named(segments: &[Segment], name: &str) -> Vec<usize> {
    let named = |segment: &Segment| matches!(segment, Segment::One(Some(own)) if own == name);
    segments.iter().enumerate().filter(|(_, segment)| named(segment)).map(|(at, _)| at).collect()
}

/// Positions of the parameters that stand for `name`: in any spelling, or as `{id}` after its collection.
pub fn positions_of_parameter(segments: &[Segment], name: &str) -> Vec<usize> {
    let collections = Collections::identified_by(name);
    let binds = |at: usize, parameter: &str| {
        is_same_name(parameter, name)
            || parameter.eq_ignore_ascii_case("id")
                && literal_before(segments, at).is_some_and(|it| collections.has(it))
    };
    let bound =
        |(at, segment): &(usize, &Segment)| matches!(segment, Segment::One(Some(parameter)) if binds(*at, parameter));
    segments.iter().enumerate().filter(bound).map(|(at, _)| at).collect()
}

/// Where a bare name is in the paths of one pattern: in its parameters, and in any segment after
/// its plural that the pattern does not spell out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PathBinding {
    pattern: Arc<[Segment]>,
    collections: Collections,
    /// The positions that the pattern alone binds. Under `**`, a path may end before one.
    pub positions: Vec<usize>,
}

/// Whether a binding reads one position, over a set of paths.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reads {
    Never,
    AfterPlural,
    Always,
}

impl PathBinding {
    pub fn new(pattern: &[Segment], name: &str) -> Self {
        let collections = Collections::identified_by(name);
        let parameters = positions_of_parameter(pattern, name);
        let follows_plural = |at| literal_before(pattern, at).is_some_and(|it| collections.has_plural(it));
        let positions = (0..pattern.len())
            .filter(|at| parameters.contains(at) || literal_at(pattern, *at).is_none() && follows_plural(*at))
            .collect();
        Self { pattern: pattern.into(), collections, positions }
    }

    /// `previous` gives the path's decoded segment before this one. It is asked only under a wildcard.
    pub fn binds<S: AsRef<str>>(&self, position: usize, previous: impl FnOnce() -> S) -> bool {
        match self.reads(position, &self.pattern) {
            Reads::AfterPlural => self.collections.has_plural(previous().as_ref()),
            certain => certain == Reads::Always,
        }
    }

    /// Whether, on the paths that both patterns match, this reads every segment that `other`
    /// does, and reads one only if `other` does too.
    pub fn covers(&self, other: &Self) -> bool {
        let shared = Segment::intersect(&self.pattern, &other.pattern).unwrap_or_else(|| other.pattern.to_vec());
        let is_open = shared.last() == Some(&Segment::Rest);
        // Past this, every position is under both patterns' `**`.
        let positions = 0..shared.len() + usize::from(is_open);
        let pairs: Vec<_> = positions.map(|at| (self.reads(at, &shared), other.reads(at, &shared))).collect();
        let first_extra = pairs.iter().position(|(own, other)| own > other).unwrap_or(pairs.len());
        let is_in_every_path = |at: usize| at < first_extra || at < shared.len() - usize::from(is_open);
        pairs.iter().all(|(own, other)| own >= other)
            && (first_extra == pairs.len()
                || pairs.iter().enumerate().any(|(at, (_, other))| *other == Reads::Always && is_in_every_path(at)))
    }

    /// Over the paths of `within`, which the binding's own pattern matches.
    fn reads(&self, at: usize, within: &[Segment]) -> Reads {
        if self.positions.contains(&at) {
            return Reads::Always;
        }
        let is_spelled_out = literal_at(&self.pattern, at).is_some() || literal_before(&self.pattern, at).is_some();
        if at == 0 || is_spelled_out || self.collections.is_empty() {
            return Reads::Never;
        }
        match literal_before(within, at) {
            Some(previous) if self.collections.has_plural(previous) => Reads::Always,
            Some(_) => Reads::Never,
            None => Reads::AfterPlural,
        }
    }
}

fn literal_at(pattern: &[Segment], at: usize) -> Option<&str> {
    match pattern.get(at)? {
        Segment::Literal(literal) => Some(literal),
        Segment::One(_) | Segment::Rest => None,
    }
}

fn literal_before(pattern: &[Segment], at: usize) -> Option<&str> {
    literal_at(pattern, at.checked_sub(1)?)
}
