//! Paths that one file refuses because they are a stricter rule's in another letter case, and the other admits.

use super::change::{Change, Finding};
use super::regions::{Comparison, Regions};
use crate::config::model::{PathCase, Segment};
use crate::envelope::ErrorKind;
use crate::policy::pattern_index::{PatternIndex, comparable};
use crate::routing::Table;

const IGNORED: PathCase = PathCase::Insensitive;

impl Comparison<'_> {
    /// `reported` has the pairs of rules whose difference is a change already.
    pub fn letter_case_changes(&self, reported: &[(usize, Option<usize>)]) -> Vec<Change> {
        let Self { open, closed, .. } = self;
        if closed.file.path_case == PathCase::Sensitive {
            return Vec::new();
        }
        // The other spellings of a rule that was loosened open with it, and say nothing new.
        let is_same_setting = open.file.path_case == closed.file.path_case;
        let is_reported = |(rule, rival): &(usize, Option<usize>)| {
            reported.iter().any(|(other, loosened)| loosened == rival && (is_same_setting || other == rule))
        };
        let regions = self.letter_case_regions().into_iter().filter(|(pair, _)| !is_reported(pair));
        let changes = regions.filter_map(|((rule, rival), region)| {
            let (rule, rival) = (open.file.rules.get(rule)?, closed.file.rules.get(rival?)?);
            let lacks = rule.requirements.lacks(&rival.requirements).into_iter();
            let differences = lacks.map(|missing| format!("{missing}, in another letter case")).collect();
            self.change(Finding { rule, rival: Some(rival), differences, claimed: None }, &region)
        });
        changes.collect()
    }

    fn letter_case_regions(&self) -> Regions {
        let Self { open, closed, .. } = self;
        let (mut regions, mut index) = (Regions::new(), PatternIndex::default());
        let ignoring_case = Table::ignoring_case(&closed.file.rules);
        let rivals: Vec<_> = closed.file.rules.iter().map(|rule| comparable(&rule.segments, IGNORED)).collect();
        rivals.iter().enumerate().for_each(|(number, pattern)| index.insert(pattern, number));
        for (gate_index, gate) in self.gates.iter().enumerate() {
            for own in open.table.overlapping(&gate.pattern()) {
                let rule = &open.file.rules[own];
                let Some(pattern) = Segment::intersect(&rule.segments, &gate.pattern()) else { continue };
                let folded = comparable(&pattern, IGNORED);
                for rival in index.overlapping(&folded).numbers {
                    // Where a rule got so strict that no spelling matters, nothing is gained.
                    if rule.requirements.implies(&closed.file.rules[rival].requirements) {
                        continue;
                    }
                    let shared = Segment::intersect(&folded, &rivals[rival]);
                    let paths = shared.into_iter().flat_map(|shared| self.paths.instances(&shared));
                    let paths = paths.map(|path| path.spelled_as(&closed.file.rules[rival].segments));
                    for path in paths.flat_map(|path| [path.in_other_case(&pattern), path.spelled_as(&pattern)]) {
                        let text = path.to_string();
                        let is_opened = |method: &str| {
                            open.find(method, &text).is_ok_and(|found| std::ptr::eq(found, rule))
                                && closed.find(method, &text).is_err_and(|why| why.kind == ErrorKind::InvalidPath)
                                && ignoring_case.tied_for_best(method, &text).any(|best| best == rival)
                        };
                        for method in self.methods.iter().filter(|method| is_opened(method.as_str())) {
                            regions.entry((own, Some(rival))).or_default().add(method, &path, gate_index, false);
                        }
                    }
                }
            }
        }
        regions
    }
}
