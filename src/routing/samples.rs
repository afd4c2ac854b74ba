//! A few paths and methods that stand for all.
//!
//! Take any path, and the rule it falls under in each file. Replace all text that neither rule
//! spells out with text that no rule does. Both rules still match and no new one does, so both
//! still win. It is therefore enough to try that path for each pair of rules, at each length.

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::sync::Arc;

use http::Method;

use super::path;
use crate::config::model::{Affixes, Rule, Segment, fold_case};

/// The most patterns that stand for what two rules share. Only a prefix that meets a suffix makes more than one.
pub const MAX_SHARED: usize = 256;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path(pub Vec<PathSegment>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct PathSegment {
    /// Decoded.
    pub text: String,
    /// What another text must have to serve as well. `None` if a pattern fixes this one.
    pub free_within: Option<Arc<Affixes>>,
}

impl PathSegment {
    pub fn fixed(text: impl Into<String>) -> Self {
        Self { text: text.into(), free_within: None }
    }
}

impl Path {
    /// The shortest path that `pattern` matches, with `value` for each parameter.
    pub fn of(pattern: &[Segment], value: &str) -> Self {
        let segments = pattern.iter().filter(|segment| !segment.is_rest()).map(|segment| match segment.literal() {
            Some(literal) => PathSegment::fixed(literal),
            None => {
                let affixes = segment.affixes().cloned().unwrap_or_default();
                PathSegment { text: affixes.around(value), free_within: Some(affixes) }
            }
        });
        Self(segments.collect())
    }

    /// A path as it is sent, without its query.
    pub fn decoded(raw: &str) -> Self {
        Self(
            path::segments(raw)
                .map(|segment| PathSegment::fixed(String::from_utf8_lossy(&path::decode(segment))))
                .collect(),
        )
    }

    /// The pattern that matches this path alone.
    pub fn as_pattern(&self) -> Vec<Segment> {
        self.texts().cloned().map(Segment::Literal).collect()
    }

    pub fn texts(&self) -> impl Iterator<Item = &String> {
        self.0.iter().map(|segment| &segment.text)
    }

    pub fn starts_with(&self, prefix: &[String]) -> bool {
        self.texts().take(prefix.len()).eq(prefix)
    }

    /// With the text of `pattern` as it spells it, for a path that matches it in any letter case.
    pub fn spelled_as(mut self, pattern: &[Segment]) -> Self {
        for (own, segment) in self.0.iter_mut().zip(pattern) {
            match segment {
                Segment::Literal(literal) => *own = PathSegment::fixed(literal),
                Segment::Affixed(_, affixes) if !affixes.fits(own.text.as_bytes()) => {
                    let folded: String = fold_case(own.text.chars()).collect();
                    if let Some(value) = affixes.folded().value_in(&folded) {
                        own.text = affixes.around(value);
                        own.free_within = own.free_within.as_ref().map(|_| affixes.clone());
                    }
                }
                _ => {}
            }
        }
        self
    }

    /// With the letter case changed wherever `pattern` leaves the choice.
    pub fn in_other_case(&self, pattern: &[Segment]) -> Self {
        let other = |text: &str| Some(text.to_uppercase()).filter(|upper| upper != text).unwrap_or(text.to_lowercase());
        let changed = self.0.iter().enumerate().map(|(at, PathSegment { text, free_within })| {
            let within = pattern.get(at).and_then(Segment::affixes).and_then(|it| Some((it, it.value_in(text)?)));
            let text = within.map_or_else(|| other(text), |(affixes, value)| affixes.around(&other(value)));
            PathSegment { free_within: free_within.clone().filter(|it| it.fits(text.as_bytes())), text }
        });
        Self(changed.collect()).spelled_as(pattern)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("/");
        }
        self.texts().try_for_each(|text| write!(f, "/{}", path::encode(text)))
    }
}

pub struct Paths {
    /// A value that gives no segment a meaning which its own pattern does not.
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
        let unnamed = unnamed(&patterns.clone().flatten().collect());
        Self { unnamed: unnamed.unwrap_or_default(), longest: patterns.map(<[_]>::len).max().unwrap_or(0) + 1 }
    }

    /// The shortest path that `pattern` matches, which matches no pattern that it need not.
    pub fn shortest(&self, pattern: &[Segment]) -> Path {
        Path::of(pattern, &self.unnamed)
    }

    /// A length that no pattern spells out.
    pub fn longest(&self) -> usize {
        self.longest
    }

    /// Paths that match `pattern` and `gate`: alone, and together with each rival.
    pub fn samples<'r>(
        &self,
        pattern: &[Segment],
        gate: &[Segment],
        rivals: impl Iterator<Item = &'r Rule>,
    ) -> BTreeSet<Path> {
        let Some(own) = Segment::intersect(pattern, gate) else { return BTreeSet::new() };
        let shared: Vec<_> = rivals.flat_map(|rival| shared(&own, &rival.segments)).collect();
        shared.iter().chain([&own]).flat_map(|pattern| self.instances(pattern)).collect()
    }

    /// One path of each length that `pattern` matches, the shortest first.
    pub fn instances(&self, pattern: &[Segment]) -> Vec<Path> {
        let head = Path::of(pattern, &self.unnamed).0;
        let longest = if Segment::is_open(pattern) { self.longest.max(head.len()) } else { head.len() };
        let free = PathSegment { text: self.unnamed.clone(), free_within: Some(Arc::default()) };
        (head.len()..=longest)
            .map(|length| Path(head.iter().chain(std::iter::repeat(&free)).take(length).cloned().collect()))
            .collect()
    }
}

/// No literal, and with affixes about, no part of a literal or of an affix either.
fn unnamed(segments: &HashSet<&Segment>) -> Option<String> {
    let affixes = segments.iter().filter_map(|segment| segment.affixes());
    let taken: HashSet<char> = affixes.flat_map(|it| it.before.chars().chain(it.after.chars())).collect();
    if taken.is_empty() {
        return (1..=segments.len() + 1)
            .map(|n| n.to_string())
            .find(|n| !segments.contains(&Segment::Literal(n.clone())));
    }
    // None of these has a letter case.
    let unused = ('1'..='9').chain(['0', '_', '~']).chain('\u{4e00}'..).find(|c| !taken.contains(c))?;
    let runs = segments.iter().filter_map(|segment| segment.literal()).flat_map(|text| text.split(|c| c != unused));
    Some(runs.max_by_key(|run| run.len()).unwrap_or_default().chars().chain([unused]).collect())
}

/// Patterns that between them have the paths which match both.
pub fn shared(a: &[Segment], b: &[Segment]) -> Vec<Vec<Segment>> {
    let mut found = Vec::from_iter(Segment::intersect(a, b));
    for (at, (a, b)) in a.iter().zip(b).enumerate() {
        let short = a.affixes().zip(b.affixes()).map(|(a, b)| a.short_segments(b)).unwrap_or_default();
        let with = |pattern: &Vec<Segment>, text: &String| {
            [&pattern[..at], &[Segment::Literal(text.clone())], &pattern[at + 1..]].concat()
        };
        let more = found.iter().flat_map(|pattern| short.iter().map(move |text| with(pattern, text)));
        found.extend(more.take(MAX_SHARED - found.len()).collect::<Vec<_>>());
    }
    found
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
