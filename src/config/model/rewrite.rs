//! A rule's `rewrite`: the path to forward, with the pattern's parameters in it.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::path_binding::{Extent, PathPart, parts_named};
use super::pattern::{PatternError, Segment};

/// What a request line cannot carry, or what some backends take for a slash.
const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'\\');

#[derive(Debug, PartialEq)]
pub struct Rewrite {
    pub written: String,
    /// The forwarded paths, as a pattern.
    pub segments: Vec<Segment>,
    /// One for each segment.
    pub fillings: Vec<Filling>,
}

/// One forwarded segment: a part of the client's path between two texts, which are percent-encoded.
#[derive(Debug, PartialEq)]
pub struct Filling {
    pub before: String,
    /// `None` for a literal.
    pub source: Option<PathPart>,
    pub after: String,
}

#[derive(Debug, thiserror::Error)]
pub enum RewriteError {
    #[error("`rewrite` is a path that starts with `/`; the backend's URL gives the host")]
    NotAPath,
    #[error("`rewrite` has no query or fragment; the client's query is kept")]
    HasQuery,
    #[error("invalid `rewrite`: {0}")]
    Syntax(#[from] PatternError),
    #[error("`rewrite` has no wildcard; name it in the pattern, as `{{id}}` or `{{*rest}}`, and use that name here")]
    Wildcard,
    #[error("`rewrite` uses `{name}`, but `{pattern}` has no parameter written `{{{name}}}` or `{{*{name}}}`")]
    Unknown { name: String, pattern: String },
    #[error("`rewrite` uses `{0}`, which the pattern has twice; give each parameter its own name")]
    Repeated(String),
    #[error("`{0}` is the rest of the path, so `rewrite` has it last, as `{{*{0}}}`")]
    IsRest(String),
    #[error("`{0}` is one segment, so `rewrite` has it as `{{{0}}}`")]
    IsOneSegment(String),
}

impl Rewrite {
    /// What can be checked without a pattern.
    pub fn parse_segments(written: &str) -> Result<Vec<Segment>, RewriteError> {
        match Segment::parse_pattern(written) {
            _ if written.contains(['?', '#']) => Err(RewriteError::HasQuery),
            Err(PatternError::NoLeadingSlash) => Err(RewriteError::NotAPath),
            Ok(segments) if segments.iter().any(|it| it.literal().or(it.name()).is_none()) => {
                Err(RewriteError::Wildcard)
            }
            parsed => Ok(parsed?),
        }
    }

    /// For the rule whose pattern is written as `pattern` and has the segments `own`.
    pub fn parse(written: &str, pattern: &str, own: &[Segment]) -> Result<Self, RewriteError> {
        let segments = Self::parse_segments(written)?;
        let encode = |text| utf8_percent_encode(text, UNSENDABLE).to_string();
        let fillings = written.split('/').skip(1).zip(&segments).map(|(text, segment)| {
            let (before, rest) = text.split_once('{').unwrap_or((text, ""));
            let source = segment.name().map(|name| match &parts_named(own, name)[..] {
                [] => Err(RewriteError::Unknown { name: name.into(), pattern: pattern.into() }),
                [part] if (part.extent == Extent::Rest) == segment.is_rest() => Ok(part.clone()),
                [_] if segment.is_rest() => Err(RewriteError::IsOneSegment(name.into())),
                [_] => Err(RewriteError::IsRest(name.into())),
                _ => Err(RewriteError::Repeated(name.into())),
            });
            let after = rest.split_once('}').map_or("", |(_, after)| after);
            Ok(Filling { before: encode(before), source: source.transpose()?, after: encode(after) })
        });
        Ok(Self { fillings: fillings.collect::<Result<_, RewriteError>>()?, written: written.into(), segments })
    }

    /// Each parameter: where it is in the client's path, and where in the forwarded one.
    pub fn moves(&self) -> impl Iterator<Item = (&PathPart, PathPart)> {
        self.fillings.iter().zip(&self.segments).enumerate().filter_map(|(at, (filling, segment))| {
            Some((filling.source.as_ref()?, PathPart { at, extent: Extent::of(segment) }))
        })
    }
}
