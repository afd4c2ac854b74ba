//! Path patterns: literals, `{name}`, `*` and a last `**`.

use percent_encoding::percent_decode_str;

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

fn is_invisible(c: char) -> bool {
    c.is_control() || matches!(c, '\u{a0}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

/// Positions of the parameters called exactly `name`.
pub fn positions_named(segments: &[Segment], name: &str) -> Vec<usize> {
    let named = |segment: &Segment| matches!(segment, Segment::One(Some(own)) if own == name);
    segments.iter().enumerate().filter(|(_, segment)| named(segment)).map(|(at, _)| at).collect()
}

/// Positions a backend would call `name`: the parameter itself, and `{id}` after the plural of
/// what `name` identifies.
pub fn positions_bound(segments: &[Segment], name: &str) -> Vec<usize> {
    let binds = |at: usize, parameter: &str| {
        let previous = at.checked_sub(1).and_then(|before| segments.get(before));
        is_same_name(parameter, name)
            || parameter.eq_ignore_ascii_case("id")
                && matches!(previous, Some(Segment::Literal(collection)) if identifies(name, collection))
    };
    let bound =
        |(at, segment): &(usize, &Segment)| matches!(segment, Segment::One(Some(parameter)) if binds(*at, parameter));
    segments.iter().enumerate().filter(bound).map(|(at, _)| at).collect()
}

/// Whether `name` is the id of a member of `collection`, as `category_id` is of `categories`.
pub fn identifies(name: &str, collection: &str) -> bool {
    const ENDINGS: [(&str, &str); 11] = [
        ("", ""),
        ("", "s"),
        ("", "es"),
        ("y", "ies"),
        ("f", "ves"),
        ("fe", "ves"),
        ("is", "es"),
        ("z", "zzes"),
        ("man", "men"),
        ("person", "people"),
        ("child", "children"),
    ];
    let (name, collection): (String, String) = (letters(name).collect(), letters(collection).collect());
    let Some(noun) = name.strip_suffix("id").filter(|noun| !noun.is_empty()) else {
        return false;
    };
    ENDINGS
        .iter()
        .any(|(one, many)| noun.strip_suffix(one).is_some_and(|stem| collection.strip_suffix(many) == Some(stem)))
}

/// Whether some backend takes the two for one name. Go and .NET ignore case, protobuf takes
/// `userId` for `user_id`, and PHP turns `.`, a blank and a stray `[` into `_`.
pub fn is_same_name(a: &str, b: &str) -> bool {
    // `_id` is a field of its own beside `id`.
    a == b || a.starts_with('_') == b.starts_with('_') && letters(a).eq(letters(b))
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    let significant = name.chars().take_while(|c| *c != '\0').filter(|c| !matches!(c, '_' | '-' | '.' | ' ' | '['));
    // Through upper case, so that `ſ` and `ı` fold as they do in those backends.
    significant.map(|c| if c == 'İ' { 'i' } else { c }).flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}
