//! Finds patterns that have affixes at one place, of which neither is the more specific.

use std::collections::HashMap;

use http::Method;

use super::{Affixes, Segment};

/// The patterns added so far, each with a number.
#[derive(Default)]
pub struct Ties(HashMap<Place, HashMap<usize, Vec<Known>>>);

/// Affixes of one rank after one start of a pattern. Within it they are kept by the length of their prefix,
/// since two with the same are either equal or share no segment.
#[derive(PartialEq, Eq, Hash)]
struct Place {
    start: Vec<Segment>,
    rank: usize,
    /// A backend that ignores letter case must find a winner too.
    is_folded: bool,
}

struct Known {
    affixes: Affixes,
    methods: Option<Vec<Method>>,
    number: usize,
}

impl Ties {
    /// Returns the first position at which `pattern` ties with an earlier one, and the number of that one.
    /// `None` for `methods` is every method.
    pub fn add(&mut self, pattern: &[Segment], methods: Option<&[Method]>, number: usize) -> Option<(usize, usize)> {
        let mut found = None;
        for (at, written) in pattern.iter().enumerate().filter_map(|(at, it)| Some((at, it.affixes()?))) {
            for (affixes, is_folded) in [(Affixes::clone(written), false), (written.folded(), true)] {
                let place = Place { start: Self::start(pattern, at), rank: affixes.rank().0, is_folded };
                let (by_prefix, prefix) = (self.0.entry(place).or_default(), affixes.before.chars().count());
                let rivals = by_prefix.iter().filter(|(other, _)| **other != prefix).flat_map(|(_, rivals)| rivals);
                let rivals = rivals
                    .filter(|it| may_meet(methods, it.methods.as_deref()) && it.affixes.intersect(&affixes).is_some());
                found = found.or(rivals.map(|rival| (at, rival.number)).min());
                by_prefix.entry(prefix).or_default().push(Known {
                    affixes,
                    methods: methods.map(<[_]>::to_vec),
                    number,
                });
            }
        }
        found
    }

    /// The same for patterns that a request reaches together at the position `at`, in some letter case.
    pub fn start(pattern: &[Segment], at: usize) -> Vec<Segment> {
        Segment::shape(&pattern[..at]).iter().map(Segment::folded).collect()
    }
}

/// HEAD follows GET.
fn may_meet(a: Option<&[Method]>, b: Option<&[Method]>) -> bool {
    let is_read = |method: &Method| matches!(*method, Method::GET | Method::HEAD);
    a.zip(b).is_none_or(|(a, b)| a.iter().any(|own| b.contains(own) || is_read(own) && b.iter().any(is_read)))
}
