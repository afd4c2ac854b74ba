//! What a rule asks of one path, restated for the path that a backend receives in its place.

use std::borrow::Cow;

use crate::access::conditions::path_parts;
use crate::config::model::{Field, PathPart, Requirements, Segment};

impl Requirements {
    /// For a path of `length` segments, in which each part of `raw_path` stands where `place` says.
    pub fn moved(&self, raw_path: &str, length: usize, place: impl Fn(PathPart) -> Option<PathPart>) -> Cow<'_, Self> {
        if !self.fields().into_iter().any(Field::may_read_path) {
            return Cow::Borrowed(self);
        }
        Cow::Owned(self.with_fields(&|field| {
            let parts: Vec<PathPart> = path_parts(field, raw_path).filter_map(|(part, _)| place(part)).collect();
            match field {
                Field::Path(_) => Field::Path(parts),
                Field::Anywhere { name, .. } => {
                    // A literal binds nothing, so this pattern binds those parts and no other.
                    let segment = |at| match parts.iter().find(|part| part.at == at) {
                        Some(part) => part.extent.named(name),
                        None => Segment::Literal(String::new()),
                    };
                    let mut pattern: Vec<Segment> = (0..length).map(segment).collect();
                    pattern.truncate(pattern.iter().position(Segment::is_rest).map_or(length, |at| at + 1));
                    Field::parse(name, &pattern).unwrap_or_else(|_| field.clone())
                }
                _ => field.clone(),
            }
        }))
    }

    pub(super) fn with_fields(&self, replace: &dyn Fn(&Field) -> Field) -> Self {
        Self(self.kinds().map(|kind| kind.with_fields(replace)).collect())
    }
}
