//! Finds the affixes that fit a segment, with two look-ups for each pair of lengths in use.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::config::model::Affixes;

#[derive(Debug, Default)]
pub struct AffixMap<V> {
    /// The most specific first.
    groups: Vec<Group<V>>,
}

type ByText<V> = HashMap<Box<[u8]>, V>;

/// Affixes of one rank, and of the same lengths in bytes.
#[derive(Debug)]
struct Group<V> {
    key: (Reverse<usize>, usize, usize),
    by_before_and_after: ByText<ByText<(Affixes, V)>>,
}

impl<V: Default> AffixMap<V> {
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn get_or_default(&mut self, affixes: &Affixes) -> &mut V {
        let key = (affixes.rank(), affixes.before.len(), affixes.after.len());
        let at = self.groups.binary_search_by_key(&key, |group| group.key).unwrap_or_else(|at| {
            self.groups.insert(at, Group { key, by_before_and_after: HashMap::default() });
            at
        });
        let by_after = self.groups[at].by_before_and_after.entry(affixes.before.as_bytes().into()).or_default();
        &mut by_after.entry(affixes.after.as_bytes().into()).or_insert_with(|| (affixes.clone(), V::default())).1
    }

    /// For a decoded segment, the most specific first.
    pub fn fitting<'m>(&'m self, segment: &[u8]) -> impl Iterator<Item = &'m V> {
        self.groups.iter().filter_map(move |Group { key: (_, before, after), by_before_and_after }| {
            let end = segment.len().checked_sub(*after).filter(|end| end > before)?;
            Some(&by_before_and_after.get(&segment[..*before])?.get(&segment[end..])?.1)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Affixes, V)> {
        self.groups.iter().flat_map(|group| group.by_before_and_after.values()).flat_map(HashMap::values)
    }
}
