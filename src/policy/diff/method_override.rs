//! A POST's `_method` that one file holds to the named method's rule, and the other leaves unchecked.
//!
//! Where both check it, a POST gains only what the named method does, and that is a change of its own.

use http::Method;

use super::change::{Change, Finding};
use super::regions::{Comparison, Region, Regions};
use crate::config::model::{Rule, Segment};

/// The most methods and paths that are tried for one pair of rules, in search of an example.
const MAX_TRIED: usize = 8;

impl Comparison<'_> {
    pub fn method_override_changes(&self, regions: &Regions) -> Vec<Change> {
        let posts = regions.iter().filter(|(_, region)| region.methods.contains(&Method::POST));
        posts.filter_map(|((rule, rival), _)| self.unchecked_method(*rule, (*rival)?)).collect()
    }

    /// For the POSTs that fall under `own` in the open file and `checking` in the closed one.
    fn unchecked_method(&self, own: usize, checking: usize) -> Option<Change> {
        let Self { open, closed, .. } = self;
        let (rule, checking_rule) = (open.file.rules.get(own)?, closed.file.rules.get(checking)?);
        if !rule.allow_method_override || checking_rule.allow_method_override {
            return None;
        }
        let shared = Segment::intersect(&rule.segments, &checking_rule.segments)?;
        let others = closed.table.overlapping(&shared);
        let mut named = Vec::new();
        for (gate_index, gate) in self.gates.iter().enumerate() {
            let others = others.iter().filter_map(|index| closed.file.rules.get(*index));
            for path in self.paths.samples(&shared, &gate.pattern(), others) {
                let text = path.to_string();
                if (open.table.best("POST", &text), closed.table.best("POST", &text)) != (Some(own), Some(checking)) {
                    continue;
                }
                for method in self.methods.iter().filter(|method| **method != Method::POST) {
                    let rival = closed.best(method.as_str(), &text);
                    let is_stricter = rival.is_none_or(|rival| !rule.requirements.implies(&rival.requirements));
                    if asks_authorizer(rival)
                        || is_stricter && !rival.is_some_and(|rival| std::ptr::eq(rival, checking_rule))
                    {
                        named.push((rival, method, path.clone(), gate_index));
                    }
                }
            }
        }
        // A write that has a rule of its own says the most.
        named.sort_by_key(|(rival, method, ..)| (rival.is_none(), method.is_safe()));
        let changes = named.into_iter().take(MAX_TRIED).filter_map(|(rival, method, path, gate)| {
            let mut region = Region::default();
            region.add(&Method::POST, &path, gate, false);
            let mut lacks = rival.map_or_else(|| vec!["a rule".into()], |it| rule.requirements.lacks(&it.requirements));
            lacks.extend((lacks.is_empty() && asks_authorizer(rival)).then(|| "the authorizer's answer".into()));
            let differences = lacks.iter().map(|missing| format!("{missing}, for `_method={method}`")).collect();
            self.change(Finding { rule, rival, differences, claimed: Some(method) }, &region)
        });
        changes.min_by_key(|change| !change.confirmed)
    }
}

/// An authorizer may allow a POST and deny the method that it names, under one and the same rule.
fn asks_authorizer(rule: Option<&Rule>) -> bool {
    rule.is_some_and(|rule| rule.requirements.authorization().is_some())
}
