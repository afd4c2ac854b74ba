//! Path patterns: literals, `{name}`, `*` and a last `**`.

use percent_encoding::percent_decode_str;

use super::names::is_invisible;

/// Bounds the depth of the rule table, and so the work of one match.
pub const MAX_SEGMENTS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Segment {
    /// Percent-decoded.
    Literal(String),
    /// `{name}`, or `*` when it has no name.
    One(Option<String>),
    /// `**`
    Rest,
}

/// What is wrong with a path pattern.
#[derive(Debug, thiserror::Error)]
pub enum PatternError {
    #[error("a pattern starts with `/`")]
    NoLeadingSlash,
    #[error("a pattern has at most {MAX_SEGMENTS} segments")]
    TooLong,
    #[error("`**` can only be the last segment; `*` matches one segment")]
    RestNotLast,
    #[error("`{0}` is not a parameter: a whole segment is one name of letters, digits, `_`, `-` and `.` in braces")]
    BadParameter(String),
    #[error("`//` makes an empty segment; write one `/`")]
    EmptySegment,
    #[error("`{0}` mixes text and a wildcard; `{{name}}`, `*` and `**` are whole segments")]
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
        if segments.iter().rev().skip(1).any(|segment| *segment == Self::Rest) {
            return Err(PatternError::RestNotLast);
        }
        Ok(segments)
    }

    /// The pattern without its parameters' names, which play no part in matching.
    pub fn shape(pattern: &[Self]) -> Vec<Self> {
        pattern
            .iter()
            .map(|segment| if matches!(segment, Self::One(_)) { Self::One(None) } else { segment.clone() })
            .collect()
    }

    /// The pattern of the paths that match both.
    pub fn intersect(a: &[Self], b: &[Self]) -> Option<Vec<Self>> {
        let (first, a, b) = match (a, b) {
            ([Self::Rest], other) | (other, [Self::Rest]) => return Some(other.to_vec()),
            ([], []) => return Some(Vec::new()),
            ([Self::One(_), a @ ..], [first, b @ ..]) | ([first, a @ ..], [Self::One(_), b @ ..]) => (first, a, b),
            ([first, a @ ..], [other, b @ ..]) if first == other => (first, a, b),
            _ => return None,
        };
        Some(std::iter::once(first.clone()).chain(Self::intersect(a, b)?).collect())
    }

    /// The parameter's name, if this is a literal such as `<id>` or `<int:id>`, as Flask and Django write one.
    pub fn angle_parameter(&self) -> Option<&str> {
        let Self::Literal(literal) = self else { return None };
        let inner = literal.strip_prefix('<')?.strip_suffix('>')?;
        Some(inner.rsplit_once(':').map_or(inner, |(_, name)| name)).filter(|name| is_parameter_name(name))
    }

    fn parse(text: &str) -> Result<Self, PatternError> {
        if let Some(name) = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            if !is_parameter_name(name) {
                return Err(PatternError::BadParameter(text.into()));
            }
            return Ok(Self::One(Some(name.into())));
        }
        match text {
            "*" => Ok(Self::One(None)),
            "**" => Ok(Self::Rest),
            "" => Err(PatternError::EmptySegment),
            _ if text.contains(['{', '}', '*']) => Err(PatternError::MixedSegment(text.into())),
            _ if text.contains(['?', '#']) => Err(PatternError::HasQuery),
            // Taken as a literal, Express's spelling would leave the real paths to a wider rule.
            _ if text.len() > 1 && text.starts_with(':') => Err(PatternError::ColonParameter(text.into())),
            _ if text.trim() != text || text.contains(is_invisible) => Err(PatternError::Invisible(text.into())),
            _ => match percent_decode_str(text).decode_utf8() {
                Ok(literal) if literal == "." || literal == ".." => Err(PatternError::DotSegment),
                Ok(literal) => Ok(Self::Literal(literal.into_owned())),
                Err(_) => Err(PatternError::NotUtf8(text.into())),
            },
        }
    }
}

fn is_parameter_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.'))
}
