//! Bounds what a schema does with one value. A few references can multiply that, or chain it deeper than a stack.

use std::collections::HashMap;

use serde_json::Value;

use super::places::{Named, Place};

/// The schemas that are applied to one value, each counted as often as it is reached, and those in one chain.
pub const MAX_APPLIED: usize = 20_000;
pub const MAX_CHAIN: usize = 128;

#[derive(Clone, Copy, Default)]
struct Expansion {
    applied: usize,
    chain: usize,
}

pub fn is_bounded(root: &Value, named: &Named) -> bool {
    let (roots, mut known) = (named.iter().map(|(_, schema)| *schema).chain([root]), HashMap::new());
    roots.flat_map(|root| Place::root(root).written()).all(|place| expand(place, named, 0, &mut known).is_some())
}

fn expand<'s>(
    place: Place<'s>,
    named: &Named<'s>,
    depth: usize,
    known: &mut HashMap<*const Value, Expansion>,
) -> Option<Expansion> {
    let id = std::ptr::from_ref(place.schema);
    if let Some(expansion) = known.get(&id) {
        return Some(*expansion);
    }
    // The validator does not go round a cycle twice for one value.
    known.insert(id, Expansion::default());
    let mut own = Expansion { applied: 1, chain: 1 };
    for inner in place.beside(named) {
        let inner = (depth < MAX_CHAIN).then(|| expand(inner, named, depth + 1, known))??;
        own = Expansion { applied: own.applied + inner.applied, chain: own.chain.max(inner.chain + 1) };
    }
    known.insert(id, own);
    (own.applied <= MAX_APPLIED && own.chain <= MAX_CHAIN).then_some(own)
}
