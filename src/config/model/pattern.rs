//! Path patterns: literals, `{name}` with or without text around it, `*`, and a last `**` or `{*name}`.

use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::affixes::Affixes;
use super::names::{fold_case, is_invisible};

/// Bounds the depth of the rule table, and so the work of one match.
pub const MAX_SEGMENTS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Segment {
    /// Percent-decoded.
    Literal(String),
    /// Such as `{name}.json`. It has no name only in a [`Segment::shape`].
    Affixed(Option<String>, Arc<Affixes>),
    /// `{name}`, or `*` when it has no name.
    One(Option<String>),
    /// `{*name}`, or `**` when it has no name.
    Rest(Option<String>),
}

/// What is wrong with a path pattern.
#[derive(Debug, thiserror::Error)]
pub enum PatternError {
    #[error("a pattern starts with `/`")]
    NoLeadingSlash,
    #[error("a pattern has at most {MAX_SEGMENTS} segments")]
    TooLong,
    #[error("`**` can only be the last segment, as can `{{*name}}`; `*` matches one segment")]
    RestNotLast,
    #[error("`{0}` is not a parameter: a name is letters, digits, `_`, `-` and `.` in braces")]
    BadParameter(String),
    #[error("`{0}` has several parameters, and a segment takes one")]
    SeveralParameters(String),
    #[error("`{0}` would match only text with a `$` in it; write a parameter with no `$`")]
    DollarParameter(String),
    #[error("`//` makes an empty segment; write one `/`")]
    EmptySegment,
    #[error(
        "`{0}` mixes text and a wildcard; `*`, `**` and `{{*name}}` are whole segments, and `{{name}}` may have text around it"
    )]
    MixedSegment(String),
    #[error("a pattern has no query or fragment; test the query with `x-condition`")]
    HasQuery,
    #[error("`{0}` would match only itself; write a parameter as `{{{name}}}`", name = .0.trim_start_matches(':'))]
    ColonParameter(String),
    #[error("{0:?} has a blank at one end or an invisible character; remove it, or percent-encode it")]
    Invisible(String),
    #[error("requests with a `.` or `..` segment are always refused")]
    DotSegment,
    #[error("`{0}` does not decode to UTF-8")]
    NotUtf8(String),
}

impl Segment {
    /// `**`
    pub const REST: Self = Self::Rest(None);

    /// Splits a pattern, or says what is wrong with it.
    pub fn parse_pattern(pattern: &str) -> Result<Vec<Self>, PatternError> {
        let path = pattern.strip_prefix('/').ok_or(PatternError::NoLeadingSlash)?;
        if path.is_empty() {
            return Ok(Vec::new());
        }
        let path = path.strip_suffix('/').unwrap_or(path);
        let segments = path.split('/').map(Self::parse).collect::<Result<Vec<_>, _>>()?;
        if segments.len() > MAX_SEGMENTS {
            return Err(PatternError::TooLong);
        }
        if segments.iter().rev().skip(1).any(Self::is_rest) {
            return Err(PatternError::RestNotLast);
        }
        Ok(segments)
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Literal(_) => None,
            Self::Affixed(name, _) | Self::One(name) | Self::Rest(name) => name.as_deref(),
        }
    }

    pub fn literal(&self) -> Option<&str> {
        if let Self::Literal(literal) = self { Some(literal) } else { None }
    }

    pub fn affixes(&self) -> Option<&Arc<Affixes>> {
        if let Self::Affixed(_, affixes) = self { Some(affixes) } else { None }
    }

    pub fn is_rest(&self) -> bool {
        matches!(self, Self::Rest(_))
    }

    /// Whether the pattern ends with `**`.
    pub fn is_open(pattern: &[Self]) -> bool {
        pattern.last().is_some_and(Self::is_rest)
    }

    /// In one letter case.
    pub fn folded(&self) -> Self {
        match self {
            Self::Literal(literal) => Self::Literal(fold_case(literal.chars()).collect()),
            Self::Affixed(name, affixes) => Self::Affixed(name.clone(), affixes.folded().into()),
            Self::One(_) | Self::Rest(_) => self.clone(),
        }
    }

    /// The pattern without its parameters' names, which play no part in matching.
    pub fn shape(pattern: &[Self]) -> Vec<Self> {
        let unnamed = |segment: &Self| match segment {
            Self::Literal(_) => segment.clone(),
            Self::Affixed(_, affixes) => Self::Affixed(None, affixes.clone()),
            Self::One(_) => Self::One(None),
            Self::Rest(_) => Self::REST,
        };
        pattern.iter().map(unnamed).collect()
    }

    /// The pattern of the paths that match both, but for those with one of [`Affixes::short_segments`].
    pub fn intersect(a: &[Self], b: &[Self]) -> Option<Vec<Self>> {
        match (a, b) {
            ([Self::Rest(_)], other) | (other, [Self::Rest(_)]) => Some(other.to_vec()),
            ([], []) => Some(Vec::new()),
            ([first, a @ ..], [other, b @ ..]) => {
                Some(std::iter::once(first.intersect_one(other)?).chain(Self::intersect(a, b)?).collect())
            }
            _ => None,
        }
    }

    fn intersect_one(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            (Self::One(_), narrower) | (narrower, Self::One(_)) => Some(narrower.clone()),
            (Self::Affixed(name, a), Self::Affixed(_, b)) => Some(Self::Affixed(name.clone(), a.intersect(b)?.into())),
            (Self::Affixed(_, affixes), Self::Literal(text)) | (Self::Literal(text), Self::Affixed(_, affixes)) => {
                affixes.fits(text.as_bytes()).then(|| Self::Literal(text.clone()))
            }
            _ => (self == other).then(|| self.clone()),
        }
    }

    /// The parameter's name, if this is a literal such as `<id>` or `<int:id>`, as Flask and Django write one.
    pub fn angle_parameter(&self) -> Option<&str> {
        let Self::Literal(literal) = self else { return None };
        let inner = literal.strip_prefix('<')?.strip_suffix('>')?;
        Some(inner.rsplit_once(':').map_or(inner, |(_, name)| name)).filter(|name| is_parameter_name(name))
    }

    fn parse(text: &str) -> Result<Self, PatternError> {
        if let Some((before, (name, after))) = text.split_once('{').and_then(|(a, b)| Some((a, b.split_once('}')?))) {
            return Self::parse_parameter(text, before, name, after);
        }
        match text {
            "*" => Ok(Self::One(None)),
            "**" => Ok(Self::REST),
            "" => Err(PatternError::EmptySegment),
            // Taken as a literal, Express's spelling would leave the real paths to a wider rule.
            _ if text.len() > 1 && text.starts_with(':') => Err(PatternError::ColonParameter(text.into())),
            _ => match decode(text, text)? {
                literal if literal == "." || literal == ".." => Err(PatternError::DotSegment),
                literal => Ok(Self::Literal(literal)),
            },
        }
    }

    fn parse_parameter(whole: &str, before: &str, inner: &str, after: &str) -> Result<Self, PatternError> {
        let name = inner.strip_prefix('*').unwrap_or(inner);
        if !is_parameter_name(name) {
            return Err(PatternError::BadParameter(whole.into()));
        }
        if after.contains('{') {
            return Err(PatternError::SeveralParameters(whole.into()));
        }
        if before.ends_with('$') {
            return Err(PatternError::DollarParameter(whole.into()));
        }
        let affixes = Affixes { before: decode(before, whole)?, after: decode(after, whole)? };
        match (affixes.is_empty(), name == inner) {
            (true, true) => Ok(Self::One(Some(name.into()))),
            (true, false) => Ok(Self::Rest(Some(name.into()))),
            (false, true) => Ok(Self::Affixed(Some(name.into()), affixes.into())),
            (false, false) => Err(PatternError::MixedSegment(whole.into())),
        }
    }
}

/// Literal `text`, which is all or part of the segment `whole`.
fn decode(text: &str, whole: &str) -> Result<String, PatternError> {
    match text {
        _ if text.contains('*') => Err(PatternError::MixedSegment(whole.into())),
        _ if text.contains(['{', '}']) => Err(PatternError::BadParameter(whole.into())),
        _ if text.contains(['?', '#']) => Err(PatternError::HasQuery),
        _ if whole.trim() != whole || text.contains(is_invisible) => Err(PatternError::Invisible(whole.into())),
        _ => percent_decode_str(text).decode_utf8().map(Into::into).map_err(|_| PatternError::NotUtf8(whole.into())),
    }
}

fn is_parameter_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.'))
}
