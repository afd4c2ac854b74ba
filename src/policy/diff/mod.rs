//! Compares what two route files allow.
//!
//! A request gains access when the rule it falls under in the new file admits something that its
//! rule in the old file does not. Sample paths find every such pair of rules, their requirements
//! compare a pair, and an example shows the difference. Losses are the gains of the opposite change.

mod change;
mod letter_case;
mod limit_notes;
mod method_override;
mod notes;
mod regions;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use serde::Serialize;

pub use self::change::Change;
use self::change::Finding;
use self::regions::{Comparison, Regions, gates};
use super::ways_in::{Earlier, ways_in};
use crate::access::RuleSet;
use crate::routing::samples::{self, Paths};

#[derive(Serialize)]
pub struct Diff {
    pub gains: Vec<Change>,
    pub losses: Vec<Change>,
    /// Changes that let nobody new in, but alter where admitted requests go or how much they may do.
    pub notes: Vec<String>,
    /// False if the search for ways in stopped at a bound, so that a gain may be missing.
    pub complete: bool,
}

pub fn diff(old: &RuleSet, new: &RuleSet) -> Diff {
    let rules = old.file.rules.iter().chain(&new.file.rules);
    let (methods, paths) = (&samples::methods(rules.clone()), &Paths::new(rules));
    let [forward, back] =
        [(new, old), (old, new)].map(|(open, closed)| Comparison { open, closed, methods, paths, gates: gates(open) });
    let regions = forward.regions();
    let pairs = regions.keys().map(|(rule, rival)| (*rule, rival.and_then(|rival| old.file.rules.get(rival))));
    let ways = ways_in(new, Some(&Earlier::new(old, new, pairs.clone())));

    let pairs = pairs.filter_map(|(rule, was)| was.zip(new.file.rules.get(rule)));
    let mut notes: Vec<_> = pairs.flat_map(|(was, is)| notes::between((&old.file, was), (&new.file, is))).collect();
    let mut seen = HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    notes.extend(limit_notes::tiers(&old.file.tiers, &new.file.tiers));
    notes.extend(notes::issuers(&old.file.issuers, &new.file.issuers));
    notes.extend(notes::authorizers(&old.file, &new.file));

    let mut gains = forward.changes(&regions);
    gains.extend(ways.found.into_iter().map(|way| Change::of_way_in(way, new)));
    Diff { gains, losses: back.changes(&back.regions()), notes, complete: ways.is_complete }
}

impl Comparison<'_> {
    /// What only `open` admits.
    fn changes(&self, regions: &Regions) -> Vec<Change> {
        let changes = regions.iter().filter_map(|(pair @ (rule, rival), region)| {
            let rule = self.open.file.rules.get(*rule)?;
            let rival = rival.and_then(|rival| self.closed.file.rules.get(rival));
            let mut differences = rival.map_or_else(
                || vec!["a rule for the path and method".into()],
                |rival| rule.requirements.lacks(&rival.requirements),
            );
            if region.passes_new_gate {
                differences.push("a match among its routing rules, in `rules_only` mode".into());
            }
            Some((*pair, self.change(Finding { rule, rival, differences, claimed: None }, region)?))
        });
        let (reported, mut changes): (Vec<_>, Vec<_>) = changes.unzip();
        changes.extend(self.method_override_changes(regions));
        changes.extend(self.letter_case_changes(&reported));
        changes
    }
}
