//! Finds the affixes that fit a segment, with a look-up or two for each pair of lengths in use.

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
    /// By the longer affix first, so that a miss seldom costs a second look-up.
    by_texts: ByText<ByText<(Affixes, V)>>,
}

impl<V: Default> AffixMap<V> {
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn get_or_default(&mut self, affixes: &Affixes) -> &mut V {
        let key = (affixes.rank(), affixes.before.len(), affixes.after.len());
        let at = self.groups.binary_search_by_key(&key, |group| group.key).unwrap_or_else(|at| {
            self.groups.insert(at, Group { key, by_texts: HashMap::default() });
            at
        });
        let (longer, shorter) = longer_first(affixes.before.as_bytes(), affixes.after.as_bytes());
        let by_shorter = self.groups[at].by_texts.entry(longer.into()).or_default();
        &mut by_shorter.entry(shorter.into()).or_insert_with(|| (affixes.clone(), V::default())).1
    }

    /// For a decoded segment, the most specific first.
    pub fn fitting<'m>(&'m self, segment: &[u8]) -> impl Iterator<Item = &'m V> {
        self.groups.iter().filter_map(move |Group { key: (_, before, after), by_texts }| {
            let end = segment.len().checked_sub(*after).filter(|end| end > before)?;
            let (longer, shorter) = longer_first(&segment[..*before], &segment[end..]);
            let by_shorter = by_texts.get(longer)?;
            // Comparing with an empty key, which points nowhere, takes glibc as long as all the rest of a match.
            let found = if shorter.is_empty() { by_shorter.values().next() } else { by_shorter.get(shorter) };
            found.map(|(_, value)| value)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Affixes, V)> {
        self.groups.iter().flat_map(|group| group.by_texts.values()).flat_map(HashMap::values)
    }
}

fn longer_first<'t>(before: &'t [u8], after: &'t [u8]) -> (&'t [u8], &'t [u8]) {
    if before.len() > after.len() { (before, after) } else { (after, before) }
}
