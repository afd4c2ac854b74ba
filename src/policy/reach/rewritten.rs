//! What a `rewrite` makes of a pattern, of a sample path and of one part of a path.

use crate::config::model::{Affixes, Extent, PathCase, PathPart, Rewrite, Segment};
use crate::policy::pattern_index::comparable;
use crate::routing::samples::{Path, PathSegment, shared};

/// The value of a parameter that the rewrite leaves out.
const ANY_VALUE: &str = "any-1";

/// The forwarded paths of `client`, which is the rule's pattern or a narrower one.
pub fn pattern(rewrite: &Rewrite, client: &[Segment]) -> Vec<Segment> {
    let mut forwarded = rewrite.segments.clone();
    for (from, to) in rewrite.moves() {
        if to.extent == Extent::Rest {
            forwarded.splice(to.at.., client.iter().skip(from.at).cloned());
        } else if let Some(literal) = client.get(from.at).and_then(Segment::literal) {
            forwarded[to.at] = Segment::Literal(to.extent.segment_with(from.extent.value_in(literal)));
        }
    }
    forwarded
}

/// Patterns that between them have the client paths which are forwarded as one of `forwarded`. They leave open
/// what the rewrite does not use. With `case` ignored, `forwarded` and they are in one letter case.
pub fn sources(rewrite: &Rewrite, forwarded: &[Segment], case: PathCase) -> Vec<Vec<Segment>> {
    let affixes = |part: &PathPart| match &part.extent {
        Extent::Between(affixes) if case == PathCase::Insensitive => affixes.folded(),
        Extent::Between(affixes) => Affixes::clone(affixes),
        Extent::Segment | Extent::Rest => Affixes::default(),
    };
    let of_one = |forwarded: Vec<Segment>| {
        rewrite.moves().fold(vec![vec![Segment::REST]], |found, (from, to)| {
            let own = match to.extent {
                Extent::Rest => forwarded.get(to.at..).map(<[_]>::to_vec),
                _ => (forwarded.get(to.at).and_then(|it| reaffixed(it, &affixes(&to), &affixes(from))))
                    .map(|segment| vec![segment, Segment::REST]),
            };
            let Some(own) = own.map(|own| [vec![Segment::One(None); from.at], own].concat()) else { return Vec::new() };
            found.iter().flat_map(|pattern| shared(pattern, &own)).collect()
        })
    };
    shared(forwarded, &comparable(&rewrite.segments, case)).into_iter().flat_map(of_one).collect()
}

/// `segment`, which has the affixes `old`, with `new` in their place.
fn reaffixed(segment: &Segment, old: &Affixes, new: &Affixes) -> Option<Segment> {
    if let Some(text) = segment.literal() {
        return Some(Segment::Literal(new.around(old.value_in(text)?)));
    }
    let Affixes { before, after } = segment.affixes().map(|it| Affixes::clone(it)).unwrap_or_default();
    let before = [&new.before, before.strip_prefix(&old.before)?].concat();
    let affixes = Affixes { before, after: [after.strip_suffix(&old.after)?, &new.after].concat() };
    Some(if affixes.is_empty() { Segment::One(None) } else { Segment::Affixed(None, affixes.into()) })
}

pub fn forward(rewrite: &Rewrite, client: &Path) -> Path {
    let mut forwarded = Path::of(&rewrite.segments, ANY_VALUE);
    rewrite.moves().for_each(|(from, to)| copy((client, from), (&mut forwarded, &to)));
    forwarded
}

/// A path of `pattern` that is forwarded as `forwarded`, if any is.
pub fn back(rewrite: &Rewrite, pattern: &[Segment], forwarded: Path) -> Path {
    let (forwarded, mut client) = (forwarded.spelled_as(&rewrite.segments), Path::of(pattern, ANY_VALUE));
    rewrite.moves().for_each(|(from, to)| copy((&forwarded, &to), (&mut client, from)));
    client
}

fn copy((source, from): (&Path, &PathPart), (target, to): (&mut Path, &PathPart)) {
    if to.extent == Extent::Rest {
        target.0.truncate(to.at);
        target.0.extend(source.0.iter().skip(from.at).cloned());
    } else if let Some((own, other)) = target.0.get_mut(to.at).zip(source.0.get(from.at)) {
        let text = to.extent.segment_with(from.extent.value_in(&other.text));
        // The value is free on this side if its own affixes are all that bind it on the other.
        let own_affixes = from.extent.segment_with("");
        let is_free = other.free_within.as_ref().is_some_and(|it| it.around("") == own_affixes);
        *own = PathSegment { text, free_within: own.free_within.take().filter(|_| is_free) };
    }
}

/// Where `part` stands once each parameter has moved from its first place to its second.
pub fn moved(part: &PathPart, mut moves: impl Iterator<Item = (PathPart, PathPart)>) -> Option<PathPart> {
    moves.find_map(|(from, to)| match from.extent {
        Extent::Rest => Some(PathPart { at: part.at.checked_sub(from.at)? + to.at, extent: part.extent.clone() }),
        _ => (*part == from).then_some(to),
    })
}
