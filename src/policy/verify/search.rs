//! Finds the requests that one invariant chooses and that may get in without what it requires.
//!
//! A request must match some patterns and miss others. Of the paths of one length that match the first, the one with
//! unnamed text in every open place misses all that any of them does. So that one path stands for them all.

use std::ops::ControlFlow::{Break, Continue};
use std::rc::Rc;

use super::delimiters::WeakRules;
use super::doubtful::Doubtful;
use super::entrance::{Entrance, Methods};
use super::patterns::{any_matches, respelled, respellings};
use super::question::{Flow, Question, STEPS_A_PATH, Stop, Target};
use super::required::Restated;
use crate::access::covers;
use crate::config::model::Segment;
use crate::policy::pattern_index::comparable;
use crate::routing::samples::Path;

pub type Found<'f> = dyn FnMut(&Suspect) -> Flow + 'f;

/// Requests that are chosen, and of which nothing shows that they meet the invariant or are refused.
pub struct Suspect<'s> {
    pub entrance: &'s Entrance<'s>,
    pub methods: Methods<'s>,
    /// Client paths to try. Never empty.
    pub spellings: Vec<Path>,
    /// The path is chosen only as a backend may read it.
    pub is_oddly_written: bool,
    /// `None` for `closed`.
    pub required: Option<Rc<Restated>>,
}

impl<'q> Question<'q> {
    /// Whether a rule takes a chosen request, in a plain spelling or in another letter case.
    pub fn selects_some_request(self) -> bool {
        let any = self.requiring_closed();
        let ended = any.targets().into_iter().try_for_each(|target| {
            let mut direct = any.near(target)?.filter_map(|reach| Entrance::direct(reach, &any.methods));
            direct.try_for_each(|entrance| any.examine(&entrance, target, &mut |_| Break(Stop::Enough)))
        });
        ended.is_break()
    }

    /// The plainest requests come first, since they make the best examples. `doubtful` has a list for each path.
    pub fn search(&self, doubtful: Vec<Doubtful<'q>>, found: &mut Found) -> Flow {
        let (targets, mut weak) = (self.targets(), Vec::new());
        let (plain, respelled) = targets.split_at(self.invariant.paths.len());
        for ((target, respelled), doubtful) in plain.iter().zip(respelled).zip(doubtful) {
            let mut overriding = Vec::new();
            for reach in doubtful? {
                overriding.extend(Entrance::may_override(reach, &self.methods).then_some(reach));
                if let Some(entrance) = Entrance::direct(reach, &self.methods) {
                    self.examine(&entrance, *target, found)?;
                    weak.push((entrance, [*target, *respelled]));
                }
            }
            for reach in overriding {
                let (entrances, looked_at) = Entrance::by_override(self.ways.rules, reach, &self.methods);
                self.spend(looked_at)?;
                for entrance in entrances.into_iter().filter(|it| !self.surely_meets(it.rule, reach, *target)) {
                    self.examine(&entrance, *target, found)?;
                    weak.push((entrance, [*target, *respelled]));
                }
            }
        }
        weak.iter().try_for_each(|(entrance, [_, respelled])| self.examine(entrance, *respelled, found))?;
        // Path safety gives every reading of a client's path the same requirements, but not the same backend.
        let mut known = WeakRules::new();
        for (entrance, targets) in weak.iter().filter(|_| self.invariant.backend.is_some()) {
            targets.iter().try_for_each(|target| self.examine_delimiters(entrance, *target, &mut known, found))?;
        }
        Continue(())
    }

    /// Requests whose segments every backend delimits as the gateway does.
    fn examine(&self, entrance: &Entrance, target: Target, found: &mut Found) -> Flow {
        let (reach, received) = (entrance.reach, entrance.reach.received_pattern());
        if self.excepts_all_of(&received) {
            return Continue(());
        }
        for chosen in self.chosen(&received, target)? {
            for client in self.clients(reach, &chosen, &entrance.pattern, target)? {
                let Some(required) = self.unmet(entrance, Some(&client), target) else { continue };
                for pattern in self.lengths(reach, &client) {
                    self.spend(STEPS_A_PATH + self.ways.reaches.routing.len())?;
                    let path = self.ways.paths.shortest(&pattern).spelled_as(&entrance.pattern);
                    let sent =
                        if target.is_respelled { respelled(&path, &[&entrance.pattern], target.case) } else { path };
                    for methods in self.taking(entrance, &sent) {
                        let Some(path) = self.passing(entrance, methods, &pattern, target)? else { continue };
                        let path = path.spelled_as(&entrance.pattern);
                        let spellings =
                            if target.is_respelled { respellings(&path, &entrance.pattern) } else { vec![path] };
                        let (required, is_oddly_written) = (required.clone(), target.is_respelled);
                        found(&Suspect { entrance, methods, spellings, is_oddly_written, required })?;
                    }
                }
            }
        }
        Continue(())
    }

    /// The methods by which a request for `path` falls under the entrance's rules and takes its reach.
    pub fn taking<'e>(&self, entrance: &Entrance<'e>, path: &Path) -> Vec<Methods<'e>> {
        let (text, mut methods) = (path.to_string(), entrance.methods.clone());
        let goes_this_way = self.invariant.backend.is_none() || self.ways.reaches.takes(entrance.reach, path);
        methods.retain(|methods| goes_this_way && entrance.decides(self.ways.rules, *methods, &text));
        methods
    }

    /// A path of `client`, a pattern of one length, that is not excepted and that path safety lets pass.
    pub fn passing(
        &self,
        entrance: &Entrance,
        methods: Methods,
        client: &[Segment],
        target: Target,
    ) -> Flow<Option<Path>> {
        let (rules, rule, method) = (self.ways.rules, entrance.rule, methods.checked.as_str());
        let path_of = |pattern: &[Segment]| self.ways.paths.shortest(pattern).spelled_as(client);
        let is_excepted = |path: &Path| {
            let received = entrance.reach.received_path(&path.clone().spelled_as(&entrance.reach.rule.segments));
            any_matches(&self.invariant.except, &received, target.case)
        };
        let is_safe = |path: &Path| match target.is_respelled {
            true => rules.takes_respelled(rule, method, &path.to_string()),
            false => rules.covers_other_cases(rule, method, &path.to_string()),
        };
        let general = path_of(client);
        if is_excepted(&general) || is_safe(&general) {
            return Continue(Some(general).filter(|path| !is_excepted(path)));
        }
        // The stricter rule that refuses this path may itself have an exception within it.
        let (case, overlapping) = (rules.file.path_case, |pattern| rules.table_of_respelled().overlapping(pattern));
        let folded = comparable(client, case);
        for other in overlapping(&folded).into_iter().filter_map(|index| rules.file.rules.get(index)) {
            self.spend(1)?;
            if covers(rule, other) {
                for narrower in self.shared(&folded, &comparable(&other.segments, case))? {
                    let path = path_of(&narrower);
                    if is_safe(&path) && !(target.is_respelled && is_excepted(&path)) {
                        return Continue(Some(path));
                    }
                }
            }
        }
        Continue(None)
    }
}
