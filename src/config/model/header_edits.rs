//! `request_headers` and `response_headers`.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Field, Segment};

/// `V` is what a header is set to.
#[derive(Debug, Clone, PartialEq)]
pub struct HeaderEdits<V = HeaderValue> {
    pub set: Vec<(HeaderName, V)>,
    pub remove: Vec<HeaderName>,
    /// The values of a request's headers that hold a variable, as the file has them. They are shown so.
    pub unfilled: Vec<(HeaderName, String)>,
}

/// A value in `request_headers.set`.
#[derive(Debug, Clone, PartialEq)]
pub enum HeaderTemplate {
    Fixed(HeaderValue),
    /// Has at least one placeholder.
    Pieces(Vec<Piece>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Piece {
    Text(String),
    Placeholder(Field),
}

impl<V> Default for HeaderEdits<V> {
    fn default() -> Self {
        Self { set: Vec::new(), remove: Vec::new(), unfilled: Vec::new() }
    }
}

impl<V> HeaderEdits<V> {
    /// Every header that is set or removed.
    pub fn names(&self) -> impl Iterator<Item = &HeaderName> {
        self.set.iter().map(|(name, _)| name).chain(&self.remove)
    }
}

impl HeaderEdits {
    pub fn apply(&self, headers: &mut HeaderMap) {
        for name in &self.remove {
            headers.remove(name);
        }
        for (name, value) in &self.set {
            headers.insert(name, value.clone());
        }
    }
}

impl HeaderTemplate {
    /// Braces around anything but a placeholder stay text, as those of JSON must.
    pub fn new(value: HeaderValue, segments: &[Segment]) -> Self {
        let mut pieces = Vec::new();
        let (mut rest, mut searched) = (str::from_utf8(value.as_bytes()).unwrap_or_default(), 0);
        while let Some(close) = rest[searched..].find("}}").map(|at| searched + at) {
            let placeholder = rest[..close].rsplit_once("{{").and_then(|(before, inner)| {
                let name = Some(inner.trim()).filter(|name| !name.contains(['"', ' ']))?;
                Some((before, Field::parse_placeholder(name, segments).ok()?))
            });
            searched = close + "}}".len();
            if let Some((before, field)) = placeholder {
                pieces.extend([Piece::Text(before.into()), Piece::Placeholder(field)]);
                (rest, searched) = (&rest[searched..], 0);
            }
        }
        if pieces.is_empty() {
            return Self::Fixed(value);
        }
        pieces.push(Piece::Text(rest.into()));
        Self::Pieces(pieces)
    }

    /// The field of each placeholder.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        let pieces = if let Self::Pieces(pieces) = self { &pieces[..] } else { &[] };
        pieces.iter().filter_map(|piece| match piece {
            Piece::Placeholder(field) => Some(field),
            Piece::Text(_) => None,
        })
    }
}
