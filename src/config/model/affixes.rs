//! The text around a parameter within one segment, as in `{name}.json` and `v{n}`.

use std::cmp::Reverse;

use super::names::fold_case;

/// Percent-decoded. The parameter between the two is never empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Affixes {
    pub before: String,
    pub after: String,
}

impl Affixes {
    pub fn is_empty(&self) -> bool {
        self.before.is_empty() && self.after.is_empty()
    }

    /// The lower rank wins, which is the one with more text.
    pub fn rank(&self) -> Reverse<usize> {
        Reverse(self.before.chars().count() + self.after.chars().count())
    }

    pub fn around(&self, value: &str) -> String {
        [&self.before, value, &self.after].concat()
    }

    /// The parameter in a decoded segment.
    pub fn value_in<'s>(&self, segment: &'s str) -> Option<&'s str> {
        segment.strip_prefix(&self.before)?.strip_suffix(&self.after).filter(|value| !value.is_empty())
    }

    pub fn fits(&self, segment: &[u8]) -> bool {
        segment.len() > self.before.len() + self.after.len()
            && segment.starts_with(self.before.as_bytes())
            && segment.ends_with(self.after.as_bytes())
    }

    pub fn folded(&self) -> Self {
        Self { before: fold_case(self.before.chars()).collect(), after: fold_case(self.after.chars()).collect() }
    }

    /// What a segment has that fits both. `None` if no segment does.
    pub fn intersect(&self, other: &Self) -> Option<Self> {
        let before = std::cmp::max_by_key(&self.before, &other.before, |text| text.len());
        let after = std::cmp::max_by_key(&self.after, &other.after, |text| text.len());
        let has_both = [self, other].iter().all(|it| before.starts_with(&it.before) && after.ends_with(&it.after));
        has_both.then(|| Self { before: before.clone(), after: after.clone() })
    }

    /// The segments that fit both but are too short for their intersection, as `ab` is for `a{x}` and `{x}b`.
    pub fn short_segments(&self, other: &Self) -> Vec<String> {
        let Some(Self { before, after }) = self.intersect(other) else { return Vec::new() };
        let overlaps = (0..=after.len()).filter_map(|length| after.split_at_checked(length));
        let joined = overlaps.filter(|(shared, _)| before.ends_with(shared)).map(|(_, rest)| [&before, rest].concat());
        joined.filter(|segment| self.fits(segment.as_bytes()) && other.fits(segment.as_bytes())).collect()
    }
}
