//! What a rule asks of one path, restated for the path that a backend receives in its place.

use std::borrow::Cow;

use crate::access::conditions::path_positions;
use crate::config::model::{Field, Requirements, Segment};

impl Requirements {
    /// For a path of `length` segments, in which the segment at each position of `raw_path` stands
    /// at the one that `position` gives.
    pub fn moved(&self, raw_path: &str, length: usize, position: impl Fn(usize) -> Option<usize>) -> Cow<'_, Self> {
        if !self.fields().iter().any(|field| matches!(field, Field::Path(_) | Field::Anywhere { .. })) {
            return Cow::Borrowed(self);
        }
        Cow::Owned(self.with_fields(&|field| {
            let positions: Vec<usize> = path_positions(field, raw_path).filter_map(|(at, _)| position(at)).collect();
            match field {
                Field::Path(_) => Field::Path(positions),
                Field::Anywhere { name, .. } => {
                    // A literal binds nothing, so this pattern binds those positions and no other.
                    let segment = |at| match positions.contains(&at) {
                        true => Segment::One(Some(name.clone())),
                        false => Segment::Literal(String::new()),
                    };
                    let pattern: Vec<Segment> = (0..length).map(segment).collect();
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
