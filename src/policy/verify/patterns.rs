//! Patterns as sets of paths.

use crate::config::model::{PathCase, Segment, fold_case};
use crate::policy::pattern_index::comparable;
use crate::routing::samples::{Path, PathSegment};

/// Stands for a letter in a case that no pattern has, and for a blank. It is in a range that Unicode leaves unassigned.
const UNSPELLED: char = '\u{e000}';

/// Whether every path of `inner` matches `outer`. In doubt, false.
pub fn contains(outer: &[Segment], inner: &[Segment]) -> bool {
    match (outer, inner) {
        ([Segment::Rest(_)], _) | ([], []) => true,
        ([first, outer @ ..], [own, inner @ ..]) => {
            let has_own = match (first, own) {
                (_, Segment::Rest(_)) => false,
                (Segment::One(_), _) => true,
                (Segment::Affixed(_, affixes), Segment::Literal(text)) => affixes.fits(text.as_bytes()),
                (Segment::Affixed(_, affixes), Segment::Affixed(_, own)) => {
                    affixes.intersect(own).as_ref() == Some(own)
                }
                _ => first == own,
            };
            has_own && contains(outer, inner)
        }
        _ => false,
    }
}

pub fn any_matches(patterns: &[Vec<Segment>], path: &Path, case: PathCase) -> bool {
    let path = comparable(&path.as_pattern(), case);
    patterns.iter().any(|pattern| match case {
        PathCase::Sensitive => contains(pattern, &path),
        PathCase::Insensitive => contains(&comparable(pattern, case), &path),
    })
}

/// Whether every backend reads the text as one whole segment.
pub fn is_undelimited(text: &str) -> bool {
    !text.contains(['/', ';'])
}

/// The paths that start with the pattern's leading literals.
pub fn head(pattern: &[Segment]) -> Vec<Segment> {
    let leading = pattern.iter().take_while(|segment| segment.literal().is_some_and(is_undelimited));
    let head: Vec<_> = leading.cloned().collect();
    if head.len() == pattern.len() { head } else { [head, vec![Segment::REST]].concat() }
}

/// The pattern at each length up to `longest`, without a `**`.
pub fn lengths(pattern: &[Segment], longest: usize) -> impl Iterator<Item = Vec<Segment>> {
    let closed = &pattern[..pattern.len() - usize::from(Segment::is_open(pattern))];
    let most = if Segment::is_open(pattern) { longest.max(closed.len() + 1) - closed.len() } else { 0 };
    (0..=most).map(move |more| closed.iter().cloned().chain(vec![Segment::One(None); more]).collect())
}

/// Stands for the spelling of `path` that matches `kept` and as few other patterns as any does. A client can change
/// the case of a letter, or end a segment with a blank, wherever those patterns leave it the choice.
pub fn respelled(path: &Path, kept: &[&[Segment]], case: PathCase) -> Path {
    let hidden = |text: &str| -> String {
        let is_cased = |c: char| case == PathCase::Insensitive && (c.is_lowercase() || c.is_uppercase());
        text.chars().map(|c| if is_cased(c) { UNSPELLED } else { c }).chain([UNSPELLED]).collect()
    };
    let segments = path.texts().enumerate().map(|(at, text)| {
        let mut own = kept.iter().filter_map(|pattern| pattern.get(at));
        if let Some(literal) = own.clone().find_map(Segment::literal) {
            return PathSegment::fixed(literal);
        }
        let Some(affixes) = own.find_map(Segment::affixes) else { return PathSegment::fixed(hidden(text)) };
        let folded: String = fold_case(text.chars()).collect();
        let value = affixes.value_in(text).or(affixes.folded().value_in(&folded)).unwrap_or(text);
        PathSegment::fixed(affixes.around(&hidden(value)))
    });
    Path(segments.collect())
}

/// Real spellings of `path` that match `kept`, to try for an example.
pub fn respellings(path: &Path, kept: &[Segment]) -> Vec<Path> {
    let changed = |change: fn(&str) -> String| {
        let segments = path.0.iter().map(|segment| match segment.free_within {
            Some(_) => segment.clone(),
            None => PathSegment::fixed(change(&segment.text)),
        });
        Path(segments.collect()).spelled_as(kept)
    };
    let capitalised =
        |text: &str| text.chars().take(1).flat_map(char::to_uppercase).chain(text.chars().skip(1)).collect();
    let mut all =
        vec![path.clone(), path.in_other_case(kept), changed(capitalised), changed(|text| format!("{text} "))];
    all.dedup();
    all
}
