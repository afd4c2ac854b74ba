//! One invariant put to one route file: which paths it chooses, whether a rule meets it, and the bound on the work.

use std::cell::Cell;
use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;

use http::Method;

use super::binding::{Binding, Within};
use super::entrance::{Entrance, lists};
use super::patterns::{contains, lengths};
use super::required::Restated;
use super::ways::Ways;
use crate::config::model::{Invariant, PathCase, Required, Rule, Segment};
use crate::policy::pattern_index::comparable;
use crate::policy::reach::{Reach, share_an_address, under};
use crate::routing::samples::{self, MAX_SHARED};

/// A step is a look at one rule. The bound is for each invariant.
const MAX_STEPS: usize = 20_000_000;
pub const STEPS_A_PATH: usize = 20;

pub enum Stop {
    Enough,
    Bound,
}

pub type Flow<T = ()> = ControlFlow<Stop, T>;

pub struct Question<'q> {
    pub ways: &'q Ways<'q>,
    pub invariant: &'q Invariant,
    pub required: Option<&'q Required>,
    pub depends_on_pattern: bool,
    pub methods: Vec<Method>,
    steps: Cell<usize>,
}

/// One of the invariant's `paths`, and how a request's path is compared with it.
#[derive(Clone, Copy)]
pub struct Target<'t> {
    pub written: &'t [Segment],
    /// Letter case and blanks may differ.
    pub is_respelled: bool,
    pub case: PathCase,
}

impl<'q> Question<'q> {
    pub fn new(ways: &'q Ways, invariant: &'q Invariant) -> Self {
        let required = invariant.requires.as_ref();
        let (depends_on_pattern, methods) = (required.is_some_and(Required::depends_on_pattern), Vec::new());
        Self { ways, invariant, required, depends_on_pattern, methods, steps: 0.into() }
            .with_methods(invariant.methods.as_deref())
    }

    pub fn with_every_method(self) -> Self {
        self.with_methods(None)
    }

    fn with_methods(self, listed: Option<&[Method]>) -> Self {
        let known = &self.ways.rules.methods;
        let all = known.iter().chain(listed.into_iter().flatten().filter(|method| !known.contains(method)));
        // The gateway refuses every CONNECT.
        let chosen =
            all.filter(|method| *method != Method::CONNECT && listed.is_none_or(|listed| lists(listed, method)));
        Self { methods: chosen.cloned().collect(), ..self }
    }

    /// The same choice of requests, of which each that a rule takes is then a suspect.
    pub fn requiring_closed(self) -> Self {
        Self { required: None, ..self }
    }

    /// Each of `paths` as it is written, and then each in any spelling.
    pub fn targets(&self) -> Vec<Target<'q>> {
        let ways = [(false, PathCase::Sensitive), (true, self.ways.rules.file.path_case)];
        let each = |(is_respelled, case)| {
            self.invariant.paths.iter().map(move |written| Target { written, is_respelled, case })
        };
        ways.into_iter().flat_map(each).collect()
    }

    pub fn near(&self, target: Target) -> Flow<impl Iterator<Item = &'q Reach<'q>> + use<'q>> {
        let Some(side) = self.ways.side(self.invariant) else { return Break(Stop::Bound) };
        let (ways, backend) = (self.ways, self.invariant.backend);
        let near = side.near(&comparable(target.written, ways.rules.file.path_case));
        // A server's backends may be linked only through a third that has an address of each.
        let backends = &ways.rules.file.backends;
        Continue(near.filter(move |reach| backend.is_none_or(|own| share_an_address(backends, own, reach.backend))))
    }

    /// The parts of a pattern of received paths that the target chooses. A backend has only the paths under its URL's.
    pub fn chosen(&self, received: &[Segment], target: Target) -> Flow<Vec<Vec<Segment>>> {
        let chosen = self.shared(&comparable(received, target.case), &comparable(target.written, target.case))?;
        let Some(server) = self.invariant.backend.and_then(|it| self.ways.reaches.server(it)) else {
            return Continue(chosen);
        };
        let own = server.prefixes.iter().map(|prefix| comparable(&under(prefix), target.case));
        Continue(own.flat_map(|own| chosen.iter().filter_map(move |it| Segment::intersect(it, &own))).collect())
    }

    /// The paths of `within` that arrive as one of `received`.
    pub fn clients(
        &self,
        reach: &Reach,
        received: &[Segment],
        within: &[Segment],
        target: Target,
    ) -> Flow<Vec<Vec<Segment>>> {
        let (within, mut clients) = (comparable(within, target.case), Vec::new());
        for source in self.bounded(reach.client_patterns(received, target.case))? {
            clients.extend(self.shared(&source, &within)?);
        }
        Continue(clients)
    }

    /// At each length that some pattern tells from the others, before or after the reach has changed the path.
    pub fn lengths<'p>(&self, reach: &Reach, pattern: &'p [Segment]) -> impl Iterator<Item = Vec<Segment>> + use<'p> {
        lengths(pattern, self.longest(reach))
    }

    pub fn longest(&self, reach: &Reach) -> usize {
        let moved = if reach.rewrite.is_some() { reach.rule.segments.len() } else { reach.dropped.len() };
        self.ways.paths.longest() + moved + reach.added.len()
    }

    /// `None` if the entrance's requests for the `client` paths all meet the invariant. Else what it requires of them.
    pub fn unmet(
        &self,
        entrance: &Entrance,
        client: Option<&[Segment]>,
        target: Target,
    ) -> Option<Option<Rc<Restated>>> {
        let Some(required) = self.required else { return Some(None) };
        let closed = client.and_then(|client| lengths(client, 0).last()).filter(|_| self.depends_on_pattern);
        let client = closed.map(|pattern| self.ways.paths.shortest(&pattern).spelled_as(&entrance.pattern));
        let within = client.as_ref().map(|client| Within { pattern: target.written, reach: entrance.reach, client });
        let mut first = None;
        for rule in entrance.rules() {
            let mut restated = required.restated(Binding { rule, within });
            restated.is_whole &= within.is_some() || !self.depends_on_pattern;
            if restated.follows_from(&self.ways.enforced_on(rule, entrance.reach)) {
                return None;
            }
            first.get_or_insert(restated);
        }
        Some(first.map(Rc::new))
    }

    /// Whether the rule meets the invariant on every path that takes the reach. In doubt, false.
    pub fn surely_meets(&self, rule: &Rule, reach: &Reach, target: Target) -> bool {
        let binds_as_rule =
            || reach.rewrite.is_none() && reach.added.is_empty() && target.written.iter().all(|it| it.name().is_none());
        self.meets(rule, !self.depends_on_pattern || binds_as_rule())
    }

    /// With `binds_as_rule`, the invariant's conditions read what the same ones would in the rule.
    pub fn meets(&self, rule: &Rule, binds_as_rule: bool) -> bool {
        match self.required.filter(|_| binds_as_rule) {
            Some(required) => required.are_met_by(rule, &self.ways.enforced(rule)),
            None => rule.requirements.admits_no_address(),
        }
    }

    pub fn excepts_all_of(&self, received: &[Segment]) -> bool {
        self.invariant.except.iter().any(|except| contains(except, received))
    }

    pub fn shared(&self, a: &[Segment], b: &[Segment]) -> Flow<Vec<Vec<Segment>>> {
        self.bounded(samples::shared(a, b))
    }

    /// A list that has reached its bound may lack some patterns.
    fn bounded(&self, patterns: Vec<Vec<Segment>>) -> Flow<Vec<Vec<Segment>>> {
        self.spend(if patterns.len() >= MAX_SHARED { MAX_STEPS } else { 1 + patterns.len() })?;
        Continue(patterns)
    }

    pub fn spend(&self, steps: usize) -> Flow {
        self.steps.set(self.steps.get() + steps);
        if self.steps.get() < MAX_STEPS { Continue(()) } else { Break(Stop::Bound) }
    }
}
