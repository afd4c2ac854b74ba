//! What a `rewrite` makes of a pattern, of a sample path and of one part of a path.

use crate::config::model::{Extent, PathPart, Rewrite, Segment};
use crate::routing::samples::{Path, PathSegment};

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
