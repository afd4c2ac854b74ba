//! Finds patterns that have affixes at one place, of which neither is the more specific.

use std::collections::HashMap;
use std::sync::Arc;

use http::Method;

use super::{Affixes, Segment};

/// The affixes after one start of a pattern, each with the patterns that have it there.
type Place = HashMap<Arc<Affixes>, Vec<(Option<Vec<Method>>, usize)>>;

/// The patterns added so far, each with a number.
#[derive(Default)]
pub struct Ties(HashMap<Vec<Segment>, Place>);

impl Ties {
    /// Returns the first position at which `pattern` ties with an earlier one, and the number of that one.
    /// `None` for `methods` is every method.
    pub fn add(&mut self, pattern: &[Segment], methods: Option<&[Method]>, number: usize) -> Option<(usize, usize)> {
        let mut found = None;
        for (at, affixes) in pattern.iter().enumerate().filter_map(|(at, it)| Some((at, it.affixes()?))) {
            let place = self.0.entry(Self::start(pattern, at)).or_default();
            let rivals = place.iter().filter(|(other, _)| other.ties_with(affixes)).flat_map(|(_, rivals)| rivals);
            let rivals = rivals.filter(|(allowed, _)| may_meet(methods, allowed.as_deref()));
            found = found.or(rivals.map(|(_, rival)| (at, *rival)).min());
            place.entry(affixes.clone()).or_default().push((methods.map(<[_]>::to_vec), number));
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
