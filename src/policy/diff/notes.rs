//! Changes that let nobody new in, but alter what those already let in can reach.

use crate::config::model::{RouteFile, Rule, Target};
use crate::policy::describe::{backend_name, title};

/// For two rules that decide the same requests, each with its file.
pub fn between(old: (&RouteFile, &Rule), new: (&RouteFile, &Rule)) -> Vec<String> {
    let [before, after] = [old, new].map(|(file, rule)| {
        let backends = rule.target.iter().flat_map(Target::backends).map(|backend| backend_name(file, backend));
        [
            ("backend", backends.collect::<Vec<_>>().join(", ")),
            ("strip_prefix", rule.strip_prefix.iter().flat_map(|segment| ["/", segment]).collect()),
        ]
    });
    let or_none = |text: String| if text.is_empty() { "none".into() } else { text };
    let changed = before.into_iter().zip(after).filter(|(before, after)| before != after);
    let mut notes: Vec<_> =
        changed.map(|((field, was), (_, is))| format!("{field} was {}, is {}", or_none(was), or_none(is))).collect();
    if old.1.rate_limit.is_some() && new.1.rate_limit.is_none() {
        notes.push("rate_limit is gone".into());
    }
    notes.into_iter().map(|note| format!("{}: {note}", title(new.1))).collect()
}
