//! Keeps a client's text from giving a rewritten path another meaning than the rule intends.
//!
//! The client's own path has been checked already. But a rewrite moves a parameter away from the
//! text around it, so `...json` can become `..`, and `secret;.json` a path that ends at the `;`.

use super::rule_set::{RuleSet, ambiguous, ask_the_same, covers};
use crate::config::model::{Field, Rewrite, Rule};
use crate::envelope::{ErrorKind, Refusal};
use crate::routing::readings::{readings, spellings};
use crate::routing::{path, rewrite};

pub fn check(rules: &RuleSet, rule: &Rule, rewrite: &Rewrite, method: &str, client: &str) -> Result<(), Refusal> {
    let forwarded = rewrite::forward(rewrite, client);
    let back = |other: &str| rewrite::back(rewrite, &rule.segments, other, client);
    // An empty parameter can turn `/users/{id}` into `/users/`, which is plain and is another resource.
    if client.contains("//")
        && back(&forwarded).is_none()
        && covers_guards(rules, rule, method, &forwarded) != Some(true)
    {
        return Err(ambiguous());
    }
    if path::is_plain(&forwarded) {
        return Ok(());
    }
    if path::has_dot_segment(&forwarded) {
        return Err(Refusal::new(ErrorKind::InvalidPath, "The rewritten path would have a `.` or `..` segment."));
    }
    if path::may_name_host(&forwarded) {
        return Err(Refusal::new(ErrorKind::InvalidPath, "The rewritten path would open with two slashes."));
    }
    let readings = readings(&forwarded).ok_or_else(ambiguous)?;
    let readings_agree = readings.iter().all(|reading| match back(&reading.path) {
        Some(twin) => rules.best(method, &twin).is_some_and(|other| ask_the_same((rule, client), (other, &twin))),
        None => covers_guards(rules, rule, method, &reading.path).unwrap_or(!reading.common),
    });
    let mut spelled = readings.iter().map(|reading| &*reading.path).chain([&*forwarded]).flat_map(spellings);
    let covers_spellings = spelled.all(|other| match back(&other) {
        Some(twin) => rules.covers_path(rule, method, &twin),
        None => guards(rules, method, &other).all(|guard| is_covered(rule, guard)),
    });
    if readings_agree && covers_spellings { Ok(()) } else { Err(ambiguous()) }
}

/// Whether `rule` asks all that the rules do which forward the path `reading`. `None` if no rule does.
pub fn covers_guards(rules: &RuleSet, rule: &Rule, method: &str, reading: &str) -> Option<bool> {
    let mut guards = guards(rules, method, reading).peekable();
    guards.peek()?;
    Some(!reads_path(rule) && guards.all(|guard| is_covered(rule, guard)))
}

fn guards<'r>(rules: &'r RuleSet, method: &'r str, forwarded: &'r str) -> impl Iterator<Item = &'r Rule> {
    let found = rules.by_forwarded_path.iter().flat_map(move |table| table.tied_for_best(method, forwarded));
    found.filter_map(|index| rules.file.rules.get(index))
}

fn is_covered(rule: &Rule, guard: &Rule) -> bool {
    covers(rule, guard) && !reads_path(guard)
}

/// Two rules' positions cannot be compared across a rewrite.
fn reads_path(rule: &Rule) -> bool {
    rule.requirements.fields().into_iter().any(Field::may_read_path)
}
