//! Writes a path with `%2F`, `//` or `;`, so that it matches a pattern which its plain form may not.

use crate::config::model::Segment;
use crate::routing::samples::{Path, PathSegment};

/// How the segments under `**` are written.
#[derive(Clone, Copy)]
enum Rest {
    Apart,
    Joined,
    /// After an empty segment, or before one that is only `;`. A backend drops either, and the gateway counts it.
    AfterEmpty,
    BeforeMark,
}

/// With the mark that ends each segment under a wildcard.
const WAYS: [(&str, Rest); 6] = [
    ("", Rest::Apart),
    (";", Rest::Apart),
    ("", Rest::Joined),
    ("/", Rest::Apart),
    ("", Rest::AfterEmpty),
    ("", Rest::BeforeMark),
];

/// Paths that match `pattern`, and that a backend may read as `read`. `widths` has, for each segment of the pattern,
/// how many of `read` it holds.
pub fn of(read: &Path, pattern: &[Segment], widths: &[usize]) -> [Path; WAYS.len()] {
    WAYS.map(|(mark, rest)| {
        let (mut left, mut spelled) = (&read.0[..], Vec::new());
        for (segment, width) in pattern.iter().zip(widths) {
            let own;
            (own, left) = left.split_at(if segment.is_rest() { left.len() } else { left.len().min(*width) });
            let apart = own.chunks(1).map(|one| joined(one, segment, mark));
            match (segment, rest) {
                (Segment::Literal(text), _) => spelled.push(PathSegment::fixed(text)),
                (Segment::Rest(_), Rest::Apart) => spelled.extend(apart),
                (Segment::Rest(_), Rest::AfterEmpty) => {
                    spelled.extend([PathSegment::fixed("")].into_iter().chain(apart))
                }
                (Segment::Rest(_), Rest::BeforeMark) => spelled.extend(apart.chain([PathSegment::fixed(";")])),
                _ => spelled.push(joined(own, segment, mark)),
            }
        }
        Path(spelled)
    })
}

/// One segment that matches `wildcard`, and that a backend may read as `segments`. `mark` keeps it from a literal.
fn joined(segments: &[PathSegment], wildcard: &Segment, mark: &str) -> PathSegment {
    let affixes = wildcard.affixes().cloned().unwrap_or_default();
    let text = segments.iter().map(|segment| &*segment.text).collect::<Vec<_>>().join("/") + mark;
    match segments {
        [only] if only.free_within.is_some() && affixes.fits(only.text.as_bytes()) => only.clone(),
        _ if affixes.fits(text.as_bytes()) => PathSegment::fixed(text),
        _ => PathSegment::fixed(format!("{text};{}", affixes.after)),
    }
}
