//! Proves invariants over all requests.
//!
//! The search lists every way by which a chosen request might get in without what is required. It may list one
//! that no request takes, but it leaves none out, so an invariant for which it finds none holds. Each way that it
//! does find is tried through the real stages. One that gets in is the example; if none does, nothing is proved.

mod binding;
mod delimiters;
mod doubtful;
mod entrance;
mod example;
mod patterns;
mod question;
mod reason;
mod required;
mod search;
mod spellings;
#[cfg(test)]
mod tests;
mod ways;

use std::collections::HashSet;
use std::ops::ControlFlow::{Break, Continue};

use serde::Serialize;

use self::doubtful::Doubtful;
pub use self::example::Case;
use self::example::Examples;
use self::question::{Question, Stop};
use self::ways::Ways;
use super::describe::title_and_access;
use super::reach::Reaches;
use crate::access::RuleSet;
use crate::config::model::{FileLine, Invariant};
use crate::config::settings::DecisionSettings;

#[derive(Default, Serialize)]
pub struct Finding {
    pub name: String,
    pub holds: bool,
    /// The rule that lets the example in, or that may let a request in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// Why the invariant is broken, or cannot be proved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub example: Option<Case>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    #[serde(skip)]
    pub line: FileLine,
}

/// One finding for each invariant, in their order.
pub fn verify(rules: &RuleSet, settings: &DecisionSettings, invariants: &[Invariant]) -> Vec<Finding> {
    let reaches = Reaches::new(&rules.file);
    let ways = Ways::new(rules, &reaches, settings, invariants);
    let mut examples = Examples::new(&ways);
    let questions: Vec<_> = invariants.iter().map(|invariant| Question::new(&ways, invariant)).collect();
    let mut doubtful = doubtful::of_each_path(&questions);
    let findings = questions.iter().map(|question| {
        prove(question, doubtful.by_ref().take(question.invariant.paths.len()).collect(), &mut examples)
    });
    findings.collect()
}

fn prove<'q>(question: &Question<'q>, doubtful: Vec<Doubtful<'q>>, examples: &mut Examples) -> Finding {
    let (invariant, mut tried) = (question.invariant, HashSet::new());
    let mut finding = Finding { name: invariant.name.clone(), line: invariant.line.clone(), ..Finding::default() };
    examples.begin_invariant();
    let ended = question.search(doubtful, &mut |suspect| {
        // Methods differ for an example only in whether they have a body, unless its odd path meets another rule.
        let kind = (
            std::ptr::from_ref(suspect.entrance.reach).addr(),
            suspect.methods.sent.is_safe(),
            suspect.is_oddly_written.then(|| suspect.methods.sent.clone()),
            suspect.entrance.rule.fingerprint,
        );
        if !tried.insert((kind, suspect.spellings.iter().map(ToString::to_string).collect::<Vec<_>>())) {
            return Continue(());
        }
        let shown = examples.find(question, suspect);
        if shown.is_some() || finding.rule.is_none() {
            finding.rule = Some(title_and_access(suspect.entrance.reach.rule));
            finding.reason = Some(reason::hiding_variables(question, &reason::of(question, suspect, shown.as_ref())));
            finding.example = shown.map(|mut case| {
                case.request.path = reason::hiding_variables(question, &case.request.path);
                case
            });
        }
        if finding.example.is_some() || !examples.has_runs_left() { Break(Stop::Enough) } else { Continue(()) }
    });
    match ended {
        _ if !tried.is_empty() => {}
        Break(_) => {
            finding.reason = Some("the search stopped at its bound; narrow `paths`, or split the invariant".into())
        }
        Continue(()) => (finding.holds, finding.warning) = (true, warning(question)),
    }
    finding
}

/// A `closed` method is meant to select nothing, so it is suspect only if no other method does either.
fn warning(&Question { ways, invariant, .. }: &Question) -> Option<String> {
    let (Invariant { requires, backend, .. }, question) = (invariant, Question::new(ways, invariant));
    let question = if requires.is_none() { question.with_every_method() } else { question };
    let hint = if backend.is_some() { "; with `backend`, the paths are those that it receives" } else { "" };
    let warning = || format!("it selects no request that any rule takes, which is usually a typo{hint}");
    (!question.selects_some_request()).then(warning)
}
