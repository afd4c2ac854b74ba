//! Finds a request that shows a suspect to be real: the stages admit it, it is chosen, and it fails what is required.

use serde::Serialize;
use serde_json::{Value, json};

use super::patterns::any_matches;
use super::question::Question;
use super::required::Restated;
use super::search::Suspect;
use super::ways::Ways;
use crate::access::{Answer, RuleSet};
use crate::config::model::{PathCase, Requirement, Requirements, Rule};
use crate::config::route_file;
use crate::policy::Explanation;
use crate::policy::describe::backend_name;
use crate::policy::example::{Example, Goal};
use crate::policy::reach::{Role, under};
use crate::routing::readings::{readings, spellings};
use crate::routing::samples::Path;

/// How many callers are tried in search of one on the right side of a split.
const MAX_CALLERS: u16 = 4000;
/// The most dry runs for one invariant.
const MAX_RUNS: usize = 20_000;
const TAKES_EVERY_PATH: &str = r#"{"/**": {"backend": "any", "allow_method_override": true}}"#;

/// In the form of a case for `test`.
#[derive(Serialize)]
pub struct Case {
    name: String,
    #[serde(flatten)]
    pub request: Example,
    expect: Value,
}

pub struct Examples {
    /// A route file of one rule, which is given an invariant's requirements so that the real stages check them.
    judge: Option<RuleSet>,
    runs_left: usize,
}

impl Examples {
    pub fn new(ways: &Ways) -> Self {
        let file = route_file::parse(TAKES_EVERY_PATH.as_bytes(), &route_file::assumed_backend).ok();
        let judge = file.map(RuleSet::new).map(|mut judge| {
            judge.file.issuers = ways.rules.file.issuers.clone();
            judge
        });
        Self { judge, runs_left: 0 }
    }

    pub fn begin_invariant(&mut self) {
        self.runs_left = MAX_RUNS;
    }

    pub fn has_runs_left(&self) -> bool {
        self.runs_left > 0
    }

    pub fn find(&mut self, question: &Question, suspect: &Suspect) -> Option<Case> {
        let (reach, methods) = (suspect.entrance.reach, suspect.methods);
        // The request's own rule authenticates it, whatever other rule it must meet.
        let mut met = question.ways.enforced(reach.rule).into_owned();
        for other in suspect.entrance.rules().skip(1) {
            met.0.extend(question.ways.enforced(other).0.iter().filter(|it| !authenticates(it)).cloned());
        }
        let gate = &reach.routed.map(|routed| routed.matches.clone()).unwrap_or_default();
        let (refused_by, validation) =
            (suspect.required.as_ref().map(|it| &it.requirements), reach.rule.validation.as_deref());
        let goals = suspect.spellings.iter().map(|path| Goal {
            admitted_by: &met,
            refused_by,
            validation,
            gate,
            method: methods.sent,
            path,
        });
        let goals: Vec<_> = goals.collect();
        let finished = |mut example: Example| {
            if suspect.is_oddly_written {
                example.path.replace_range(..example.raw_path().len(), &example.raw_path().replace("%3B", ";"));
            }
            if methods.sent == methods.acted { example } else { example.claiming(methods.acted) }
        };
        let mut has_tried_callers = false;
        for example in Example::candidates(&goals).map(finished).flat_map(Example::with_variants) {
            let Some(run) = self.breaks(question, suspect, &example) else { continue };
            if arrives(question, suspect, &run) {
                return Some(Case::new(question, example, &run));
            }
            if !std::mem::replace(&mut has_tried_callers, true) {
                // A condition may have chosen the caller, and another variation then chooses another.
                let varied = |number| goals.iter().map(move |goal| finished(Example::new(*goal, usize::from(number))));
                let is_fixed = example.by_caller(1).claims == example.claims && !example.claims.is_null();
                let others = (1..=MAX_CALLERS).flat_map(|number| {
                    [example.by_caller(number)].into_iter().chain(varied(number).take(usize::from(is_fixed)))
                });
                for other in others {
                    if let Some(run) =
                        self.breaks(question, suspect, &other).filter(|run| arrives(question, suspect, run))
                    {
                        return Some(Case::new(question, other, &run));
                    }
                }
            }
        }
        None
    }

    /// The dry run of an example that breaks the invariant, if a split sends it the suspect's way.
    fn breaks(&mut self, question: &Question, suspect: &Suspect, example: &Example) -> Option<Explanation> {
        self.runs_left = self.runs_left.checked_sub(1)?;
        let (ways, reach) = (question.ways, suspect.entrance.reach);
        let run = example.dry_run_with(ways.rules, ways.settings).filter(|run| run.forwarded.is_some())?;
        let is_this_way =
            run.rule.and_then(|index| ways.rules.file.rules.get(index)).is_some_and(|it| std::ptr::eq(it, reach.rule))
                && (question.invariant.backend.is_none()
                    || run.routing_rule.as_ref() == reach.routed.map(|routed| &routed.id)
                        && ways.reaches.takes(reach, &Path::decoded(example.raw_path())));
        let received = reach.received_text(example.raw_path());
        let fails = |required: &Restated| {
            let there = || Example { path: example.path.replacen(example.raw_path(), &received, 1), ..example.clone() };
            self.refuses(reach.rule, &required.requirements, example)
                || !required.of_received.0.is_empty() && self.refuses(reach.rule, &required.of_received, &there())
        };
        (is_this_way && is_chosen(question, &received) && suspect.required.as_deref().is_none_or(fails)).then_some(run)
    }

    /// Whether `required` refuses the caller that `rule` has authenticated.
    fn refuses(&mut self, rule: &Rule, required: &Requirements, example: &Example) -> bool {
        let Some(judge) = &mut self.judge else { return false };
        let own = rule.requirements.0.iter().filter(|requirement| authenticates(requirement));
        judge.file.rules[0].requirements = Requirements(own.chain(&required.0).cloned().collect());
        // An authorizer that the rule does not ask may deny the request.
        let is_asked = rule.requirements.authorization() == required.authorization();
        let example =
            Example { authorize: example.authorize.filter(|_| is_asked).or(Some(Answer::Deny)), ..example.clone() };
        example.dry_run(judge).is_some_and(|run| matches!(run.status, 401 | 403))
    }
}

impl Case {
    fn new(question: &Question, request: Example, run: &Explanation) -> Self {
        let expect = json!({ "status": run.status, "route": run.route, "backend": run.backend });
        Self { name: format!("breaks: {}", question.invariant.name), request, expect }
    }
}

fn authenticates(requirement: &Requirement) -> bool {
    matches!(requirement, Requirement::Credential(_) | Requirement::Issuers(_))
}

/// A dry run calls no fallback or mirror.
fn arrives(question: &Question, suspect: &Suspect, run: &Explanation) -> bool {
    let reach = suspect.entrance.reach;
    question.invariant.backend.is_none()
        || reach.role != Role::Own
        || run.backend.as_deref() == Some(backend_name(&question.ways.rules.file, reach.backend))
}

/// Whether a common backend may read the raw path `received` as one that the invariant chooses.
fn is_chosen(Question { ways, invariant, .. }: &Question, received: &str) -> bool {
    let server = invariant.backend.and_then(|backend| ways.reaches.server(backend));
    let own: Vec<_> = server.iter().flat_map(|server| &server.prefixes).map(|prefix| under(prefix)).collect();
    let others = readings(received).into_iter().flatten().filter(|reading| reading.common).map(|reading| reading.path);
    let mut paths = others.chain([received.into()]).flat_map(|path| spellings(&path)).map(|path| Path::decoded(&path));
    paths.any(|path| {
        [PathCase::Sensitive, ways.rules.file.path_case].into_iter().any(|case| {
            let is_own = server.is_none() || any_matches(&own, &path, case);
            is_own && any_matches(&invariant.paths, &path, case) && !any_matches(&invariant.except, &path, case)
        })
    })
}
