//! A rewritten path, from the client's and back. Parameters stay as they were encoded.

use super::path;
use crate::config::model::{Extent, Rewrite, Segment};

/// What the backend gets for a path that matches the rule's pattern. It is empty where nothing is left.
pub fn forward(rewrite: &Rewrite, client: &str) -> String {
    let mut forwarded = String::with_capacity(rewrite.written.len() + client.len());
    for filling in &rewrite.fillings {
        match &filling.source {
            // With the client's own trailing slash, or lack of one.
            Some(rest) if rest.extent == Extent::Rest => forwarded += path::from_segment(client, rest.at),
            source => {
                let value = source.as_ref().and_then(|part| path::part(client, part)).unwrap_or_default();
                forwarded.extend(["/", &filling.before, value, &filling.after]);
            }
        }
    }
    if rewrite.written.ends_with('/') && !forwarded.ends_with('/') {
        forwarded.push('/');
    }
    forwarded
}

/// The client's path that is forwarded as `forwarded`, if one is. What the rewrite leaves out is taken from `client`.
pub fn back(rewrite: &Rewrite, pattern: &[Segment], forwarded: &str, client: &str) -> Option<String> {
    if !matches(&rewrite.segments, forwarded) {
        return None;
    }
    let (mut found, mut own) = (String::new(), path::segments(client));
    for (at, segment) in pattern.iter().enumerate() {
        let mut places = rewrite.moves().filter(|(source, _)| source.at == at).map(|(_, place)| place);
        match (places.next(), segment, own.next()) {
            (Some(place), Segment::Rest(_), _) => found += path::from_segment(forwarded, place.at),
            (None, Segment::Rest(_), _) => found += path::from_segment(client, at),
            (Some(place), ..) => {
                let value = path::part(forwarded, &place)?;
                if places.any(|again| path::part(forwarded, &again) != Some(value)) {
                    return None;
                }
                let affixes = segment.affixes().cloned().unwrap_or_default();
                found.extend(["/", &path::encode(&affixes.before), value, &path::encode(&affixes.after)]);
            }
            (None, _, kept) => found.extend(["/", kept?]),
        }
    }
    if found.is_empty() {
        found.push('/');
    }
    Some(found)
}

fn matches(pattern: &[Segment], raw_path: &str) -> bool {
    let mut segments = path::segments(raw_path).map(path::decode);
    let fits = pattern.iter().all(|wanted| match wanted {
        Segment::Literal(literal) => segments.next().is_some_and(|segment| *segment == *literal.as_bytes()),
        Segment::Affixed(_, affixes) => segments.next().is_some_and(|segment| affixes.fits(&segment)),
        Segment::One(_) => segments.next().is_some(),
        Segment::Rest(_) => true,
    });
    fits && (Segment::is_open(pattern) || segments.next().is_none())
}
