//! Requests in which a backend finds other segments than the gateway does, by `%2F`, `//` or `;`.
//!
//! Path safety admits one only if the path that the backend reads falls under a rule that asks the same. But the
//! request still goes where its own rule sends it, which may be where no plain path could.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow::Continue;

use http::Method;

use super::entrance::{Entrance, Methods, allows, is_best};
use super::patterns::{any_matches, contains, head, is_undelimited, respelled, respellings};
use super::question::{Flow, Question, STEPS_A_PATH, Target};
use super::search::{Found, Suspect};
use super::spellings;
use crate::access::{covers, covers_guards};
use crate::config::model::{Affixes, PathCase, Rule, Segment};
use crate::policy::pattern_index::comparable;
use crate::policy::reach::{Reach, literals};
use crate::routing::forwarded_pattern;
use crate::routing::samples::{Path, PathSegment};

/// What a backend may make of the paths of a pattern.
#[derive(Clone, Default)]
struct Reading {
    pattern: Vec<Segment>,
    /// For each segment of the original, how many it has become.
    widths: Vec<usize>,
}

/// One entrance, with what all its readings share.
struct Delimited<'d> {
    question: &'d Question<'d>,
    entrance: &'d Entrance<'d>,
    target: Target<'d>,
    /// The received pattern, as the gateway delimits it.
    received: Vec<Segment>,
    /// Those by which some request takes the entrance.
    methods: Vec<Methods<'d>>,
    /// The rules that ask the same as the entrance's.
    equals: Vec<&'d Rule>,
}

/// By a pattern of client paths, the rules there that may not meet the invariant.
pub type WeakRules<'r> = HashMap<Vec<Segment>, Vec<&'r Rule>>;

impl<'q> Question<'q> {
    pub fn examine_delimiters(
        &self,
        entrance: &Entrance,
        target: Target,
        known: &mut WeakRules<'q>,
        found: &mut Found,
    ) -> Flow {
        let (reach, received) = (entrance.reach, entrance.reach.received_pattern());
        let widest = head(&received);
        if !Segment::is_open(&widest) || self.excepts_all_of(&widest) {
            return Continue(());
        }
        let mut equals = Vec::new();
        for chosen in self.chosen(&widest, target)? {
            let client = match reach.rewrite {
                Some(_) => vec![comparable(&head(&reach.rule.segments), target.case)],
                None => self.clients(reach, &chosen, &[Segment::REST], target)?,
            };
            for client in client {
                let client = comparable(&client, self.ways.rules.file.path_case);
                let weak = known.entry(client).or_insert_with_key(|client| self.weak_rules(client));
                self.spend(weak.len())?;
                equals.extend(weak.iter().filter(|other| covers(entrance.rule, other) && covers(other, entrance.rule)));
            }
        }
        if equals.is_empty() {
            return Continue(());
        }
        let paths = self.lengths(reach, &entrance.pattern).map(|pattern| self.ways.paths.shortest(&pattern));
        let mut methods: Vec<_> = paths.flat_map(|path| self.taking(entrance, &path)).collect();
        let mut seen = HashSet::new();
        methods.retain(|methods| seen.insert(methods.acted));
        Delimited { question: self, entrance, target, received, methods, equals }.examine(found)
    }

    /// A rule that asks the same as one which meets the invariant meets it too, so only the others matter.
    fn weak_rules(&self, client: &[Segment]) -> Vec<&'q Rule> {
        let rules = self.ways.rules;
        let is_used = |rule: &Rule| self.methods.iter().chain([&Method::POST]).any(|method| allows(rule, method));
        let found =
            rules.table_of_respelled().overlapping(client).into_iter().filter_map(|it| rules.file.rules.get(it));
        found.filter(|rule| is_used(rule) && !self.meets(rule, !self.depends_on_pattern)).collect()
    }
}

impl Delimited<'_> {
    fn examine(&self, found: &mut Found) -> Flow {
        let (question, reach) = (self.question, self.entrance.reach);
        for reading in self.readings()? {
            // A path that a rewrite gives is held to the rule of the client path that would give it plainly.
            let client = match reach.rewrite {
                Some(_) => reach.rule.segments.clone(),
                None => [&literals(reach.dropped), &reading.pattern[reach.added.len()..]].concat(),
            };
            for chosen in question.chosen(&reading.pattern, self.target)? {
                for narrowed in question.clients(reach, &chosen, &client, self.target)? {
                    self.under_equal_rules(&reading, &client, &narrowed, found)?;
                }
                if self.may_leave_rewrite() {
                    self.outside_rewrite(&reading, &chosen, found)?;
                }
            }
        }
        Continue(())
    }

    /// Each parameter may become any number of segments. Text after it may be dropped as `;` and what follows.
    fn readings(&self) -> Flow<Vec<Reading>> {
        let (reach, mut readings) = (self.entrance.reach, vec![Reading::default()]);
        let longest = self.question.longest(reach);
        for (at, segment) in self.received.iter().enumerate() {
            let is_fixed = at < reach.added.len() || segment.is_rest() || segment.literal().is_some_and(is_undelimited);
            let starts =
                match segment.affixes().map(|it| it.before.clone()).filter(|it| !it.is_empty() && is_undelimited(it)) {
                    _ if is_fixed => vec![Some(segment.clone())],
                    Some(before) => {
                        let open = Affixes { before: before.clone(), after: String::new() };
                        vec![Some(Segment::Affixed(None, open.into())), Some(Segment::Literal(before))]
                    }
                    None => vec![Some(Segment::One(None)), None],
                };
            let mut seen = HashSet::new();
            for reading in std::mem::take(&mut readings) {
                for start in &starts {
                    let most =
                        if is_fixed || start.is_none() { 0 } else { longest.saturating_sub(reading.pattern.len()) };
                    self.question.spend((most + 1) * STEPS_A_PATH)?;
                    for more in 0..=most {
                        let mut next = reading.clone();
                        next.pattern.extend(start.iter().cloned().chain(vec![Segment::One(None); more]));
                        next.widths.push(next.pattern.len() - reading.pattern.len());
                        readings.extend(seen.insert(next.pattern.clone()).then_some(next));
                    }
                }
            }
        }
        Continue(readings)
    }

    /// `narrowed` has the chosen paths of `client`, both as the backend delimits them.
    fn under_equal_rules(
        &self,
        reading: &Reading,
        client: &[Segment],
        narrowed: &[Segment],
        found: &mut Found,
    ) -> Flow {
        let Self { question, entrance, target, .. } = *self;
        let Some(required) = question.unmet(entrance, Some(narrowed), target) else { return Continue(()) };
        for equal in &self.equals {
            for shared in question.shared(narrowed, &comparable(&equal.segments, target.case))? {
                for pattern in question.lengths(entrance.reach, &shared) {
                    question.spend(STEPS_A_PATH)?;
                    let path = question.ways.paths.shortest(&pattern);
                    let read = if target.is_respelled {
                        respelled(&path, &[&equal.segments, client], target.case)
                    } else {
                        path
                    };
                    let read = read.to_string();
                    for methods in
                        self.methods.iter().filter(|it| is_best(question.ways.rules, equal, it.checked, &read))
                    {
                        let Some(path) = question.passing(entrance, *methods, &pattern, target)? else { continue };
                        let received = entrance.reach.received_path(&path.spelled_as(client));
                        let (spellings, required) = (self.spellings(reading, &received), required.clone());
                        found(&Suspect { entrance, methods: *methods, spellings, is_oddly_written: true, required })?;
                    }
                }
            }
        }
        Continue(())
    }

    /// Whether a rewritten path can be read as one that the rewrite gives no client path. The client's own path
    /// must then have a reading under an equal rule, which for one plain parameter cannot be its own.
    fn may_leave_rewrite(&self) -> bool {
        let Some(rewrite) = self.entrance.reach.rewrite else { return false };
        let (own, is_odd) = (self.entrance.reach.rule, |it: &Segment| {
            it.affixes().is_some() || !it.literal().is_none_or(is_undelimited)
        });
        own.segments.iter().filter(|segment| segment.literal().is_none()).count() > 1
            || own.segments.iter().chain(&rewrite.segments).any(is_odd)
            || self.equals.iter().any(|equal| !std::ptr::eq(*equal, self.entrance.rule))
    }

    /// Such a reading passes if the rule asks all that those do which forward that path.
    fn outside_rewrite(&self, reading: &Reading, chosen: &[Segment], found: &mut Found) -> Flow {
        let Self { question, entrance, target, .. } = *self;
        let (rules, reach @ Reach { rule, rewrite, added, .. }) = (question.ways.rules, entrance.reach);
        let (Some(rewrite), Some(by_forwarded)) = (rewrite, &rules.by_forwarded_path) else { return Continue(()) };
        let Some(required) = question.unmet(entrance, None, target) else { return Continue(()) };
        // Two places that one parameter fills can be read as two values.
        let has_repeat = rewrite.moves().map(|(from, _)| from).collect::<HashSet<_>>().len() < rewrite.moves().count();
        for pattern in question.lengths(reach, chosen) {
            if !has_repeat && contains(&comparable(&rewrite.segments, target.case), &pattern[added.len()..]) {
                continue;
            }
            let folded = comparable(&pattern[added.len()..], PathCase::Insensitive);
            let guards = by_forwarded.overlapping(&folded).into_iter().filter_map(|index| rules.file.rules.get(index));
            for guard in guards.filter(|guard| covers(rule, guard)) {
                for shared in question.shared(&folded, &comparable(forwarded_pattern(guard), PathCase::Insensitive))? {
                    question.spend(STEPS_A_PATH)?;
                    let forwarded = question.ways.paths.shortest(&shared).spelled_as(&pattern[added.len()..]);
                    let (text, fixed) = (forwarded.to_string(), added.iter().map(PathSegment::fixed));
                    let received = Path(fixed.chain(forwarded.0).collect());
                    let passes = |it: &&Methods| covers_guards(rules, rule, it.sent.as_str(), &text) == Some(true);
                    if !any_matches(&question.invariant.except, &received, target.case)
                        && let Some(methods) = self.methods.iter().find(passes)
                    {
                        let (spellings, required) = (self.spellings(reading, &received), required.clone());
                        found(&Suspect { entrance, methods: *methods, spellings, is_oddly_written: true, required })?;
                    }
                }
            }
        }
        Continue(())
    }

    /// Client paths that fall under the entrance's pattern, and that a backend may read as `received`.
    fn spellings(&self, reading: &Reading, received: &Path) -> Vec<Path> {
        let cases =
            if self.target.is_respelled { respellings(received, &reading.pattern) } else { vec![received.clone()] };
        let spelled = cases.iter().flat_map(|path| spellings::of(path, &self.received, &reading.widths));
        let mut spelled: Vec<_> = spelled.map(|path| self.entrance.reach.client_path(&path)).collect();
        spelled.dedup();
        spelled
    }
}
