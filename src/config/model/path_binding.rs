//! Which parts of a path a backend would read as a field.

use std::sync::Arc;

use super::affixes::Affixes;
use super::names::{Collections, is_same_name};
use super::pattern::Segment;

/// Where one value is in a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PathPart {
    /// The position of its segment.
    pub at: usize,
    pub extent: Extent,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Extent {
    Segment,
    Between(Arc<Affixes>),
    /// This segment and all after it.
    Rest,
}

impl Extent {
    /// That of the parameter which `segment` is.
    pub fn of(segment: &Segment) -> Self {
        match segment {
            Segment::Affixed(_, affixes) => Self::Between(affixes.clone()),
            Segment::Rest(_) => Self::Rest,
            Segment::Literal(_) | Segment::One(_) => Self::Segment,
        }
    }

    /// A parameter with this extent.
    pub fn named(&self, name: &str) -> Segment {
        match self {
            Self::Segment => Segment::One(Some(name.into())),
            Self::Between(affixes) => Segment::Affixed(Some(name.into()), affixes.clone()),
            Self::Rest => Segment::Rest(Some(name.into())),
        }
    }

    /// The value in a decoded segment. One that lacks the affixes is the value itself.
    pub fn value_in<'s>(&self, segment: &'s str) -> &'s str {
        if let Self::Between(affixes) = self { affixes.value_in(segment).unwrap_or(segment) } else { segment }
    }

    /// The decoded segment that has this value.
    pub fn segment_with(&self, value: &str) -> String {
        if let Self::Between(affixes) = self { affixes.around(value) } else { value.into() }
    }
}

fn parts_where(segments: &[Segment], binds: impl Fn(usize, &str) -> bool) -> Vec<PathPart> {
    let bound = segments.iter().enumerate().filter(|(at, segment)| segment.name().is_some_and(|name| binds(*at, name)));
    bound.map(|(at, segment)| PathPart { at, extent: Extent::of(segment) }).collect()
}

/// The parameters called exactly `name`.
pub fn parts_named(segments: &[Segment], name: &str) -> Vec<PathPart> {
    parts_where(segments, |_, own| own == name)
}

/// The parameters that stand for `name`: in any spelling, or as `{id}` after its collection.
pub fn parts_of_parameter(segments: &[Segment], name: &str) -> Vec<PathPart> {
    let collections = Collections::identified_by(name);
    parts_where(segments, |at, parameter| {
        is_same_name(parameter, name)
            || parameter.eq_ignore_ascii_case("id")
                && literal_before(segments, at).is_some_and(|it| collections.has(it))
    })
}

/// Where a bare name is in the paths of one pattern: in its parameters, and in any segment after
/// its plural that the pattern does not spell out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PathBinding {
    pattern: Arc<[Segment]>,
    collections: Collections,
    /// The parts that the pattern alone binds. Under `**`, a path may end before one.
    pub parts: Vec<PathPart>,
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
        let mut parts = parts_of_parameter(pattern, name);
        let follows_plural = |at| literal_before(pattern, at).is_some_and(|it| collections.has_plural(it));
        for at in (0..pattern.len()).filter(|at| literal_at(pattern, *at).is_none() && follows_plural(*at)) {
            if parts.iter().all(|part| part.at != at) {
                parts.push(PathPart { at, extent: after_plural(pattern, at) });
            }
        }
        parts.sort_by_key(|part| part.at);
        Self { pattern: pattern.into(), collections, parts }
    }

    /// `previous` gives the path's decoded segment before this one. It is asked only under a wildcard.
    pub fn binds<S: AsRef<str>>(&self, position: usize, previous: impl FnOnce() -> S) -> Option<Extent> {
        let is_bound = match self.reads(position, &self.pattern) {
            Reads::AfterPlural => self.collections.has_plural(previous().as_ref()),
            certain => certain == Reads::Always,
        };
        is_bound.then(|| self.extent(position))
    }

    fn extent(&self, at: usize) -> Extent {
        let bound = self.parts.iter().find(|part| part.at == at);
        bound.map_or_else(|| after_plural(&self.pattern, at), |part| part.extent.clone())
    }

    /// Whether, on the paths that both patterns match, this reads every segment that `other`
    /// does, and reads one only if `other` does too.
    pub fn covers(&self, other: &Self) -> bool {
        let shared = Segment::intersect(&self.pattern, &other.pattern).unwrap_or_else(|| other.pattern.to_vec());
        let is_open = Segment::is_open(&shared);
        // Past this, every position is under both patterns' `**`.
        let positions = 0..shared.len() + usize::from(is_open);
        let pairs: Vec<_> = positions.map(|at| (self.reads(at, &shared), other.reads(at, &shared))).collect();
        let first_extra = pairs.iter().position(|(own, other)| own > other).unwrap_or(pairs.len());
        let is_in_every_path = |at: usize| at < first_extra || at < shared.len() - usize::from(is_open);
        let is_alike = |at: usize| pairs[at].1 == Reads::Never || self.extent(at) == other.extent(at);
        pairs.iter().enumerate().all(|(at, (own, other))| own >= other && is_alike(at))
            && (first_extra == pairs.len()
                || pairs.iter().enumerate().any(|(at, (_, other))| *other == Reads::Always && is_in_every_path(at)))
    }

    /// Over the paths of `within`, which the binding's own pattern matches.
    fn reads(&self, at: usize, within: &[Segment]) -> Reads {
        if self.parts.iter().any(|part| part.at == at) {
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

/// The member of a collection is one segment, even under `**`.
fn after_plural(pattern: &[Segment], at: usize) -> Extent {
    pattern.get(at).filter(|segment| !segment.is_rest()).map_or(Extent::Segment, Extent::of)
}

fn literal_at(pattern: &[Segment], at: usize) -> Option<&str> {
    pattern.get(at)?.literal()
}

fn literal_before(pattern: &[Segment], at: usize) -> Option<&str> {
    literal_at(pattern, at.checked_sub(1)?)
}
