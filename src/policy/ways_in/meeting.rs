//! Whether two reaches really meet at one received path, and the request that shows it.

use std::ptr;

use http::Method;

use super::{Earlier, WayIn};
use crate::access::RuleSet;
use crate::config::model::{PathCase, Rule};
use crate::policy::describe::backend_name;
use crate::policy::example::{Example, Goal};
use crate::policy::reach::{Reach, Reaches, Role};
use crate::routing::samples::Path;

/// How many callers are tried in search of one on the right side of a split.
const MAX_CALLERS: u16 = 250;

#[derive(Clone, Copy)]
pub struct Meeting<'m> {
    pub rules: &'m RuleSet,
    pub reaches: &'m Reaches<'m>,
    pub earlier: Option<&'m Earlier<'m>>,
    pub reach: &'m Reach<'m>,
    pub guard: &'m Reach<'m>,
}

/// The method that is sent, and the one that the backend acts on. They differ by `_method`.
type Methods<'m> = (&'m Method, &'m Method);

impl<'m> Meeting<'m> {
    /// `rule` and `guard` are those of the two reaches, borrowed for as long as the result.
    pub fn way_in<'f>(self, received: &Path, rule: &'f Rule, guard: &'f Rule) -> Option<WayIn<'f>> {
        let guarded = self.guarded_path(&self.reach.client_path(received));
        let plain = self.reach.client_path(&self.guard.received_path(&guarded));
        // A rewrite that has one parameter twice gives only some of the paths of its pattern.
        let arrival = |reach: &Reach, path| reach.arrival(path, self.rules.file.path_case);
        if !self.reaches.takes(self.guard, &guarded) || arrival(self.reach, &plain) != arrival(self.guard, &guarded) {
            return None;
        }
        // A rule that takes the plain spelling elsewhere leaves the others to this one.
        let ignores_case = self.rules.file.path_case == PathCase::Insensitive;
        let other_case = Some(plain.in_other_case(&self.reach.pattern)).filter(|it| ignores_case && *it != plain);
        [plain].into_iter().chain(other_case).filter(|path| self.reaches.takes(self.reach, path)).find_map(|path| {
            let methods = Some(self.methods(&path, &guarded)).filter(|methods| !methods.is_empty())?;
            let differences = self.reach.requirements(&path).lacks(&self.guard.requirements(&guarded));
            if differences.is_empty() {
                return None;
            }
            let (example, confirmed) = self.example(&path, &guarded, &methods)?;
            let sent = self.rules.methods.iter().filter(|method| methods.iter().any(|(sent, _)| sent == method));
            let (methods, description) = (sent.cloned().collect(), self.describe(&example));
            Some(WayIn { rule, guard, methods, description, differences, example, confirmed })
        })
    }

    /// The guard's own way to where `path` arrives.
    fn guarded_path(self, path: &Path) -> Path {
        self.guard.client_path(&self.reach.received_path(path))
    }

    fn methods(self, path: &Path, guarded: &Path) -> Vec<Methods<'m>> {
        let (text, guarded_text) = (path.to_string(), guarded.to_string());
        let is_open = |method: &Method| {
            self.reach.carries(method)
                && self.rules.find(method.as_str(), &text).is_ok_and(|rule| ptr::eq(rule, self.reach.rule))
        };
        let is_guarded = |method: &&Method| {
            self.guard.carries(method)
                && self.rules.best(method.as_str(), &guarded_text).is_some_and(|rule| ptr::eq(rule, self.guard.rule))
        };
        let overrides = self.reach.rule.allow_method_override && is_open(&Method::POST);
        let pairs = self.rules.methods.iter().filter(is_guarded).filter_map(|method| match is_open(method) {
            true => Some((method, method)),
            false => overrides.then_some((&Method::POST, method)),
        });
        let had = |earlier: &Earlier, (sent, acted): Methods| {
            earlier.merges(self.reach, (sent, path), (acted, guarded), self.rules.file.path_case)
        };
        pairs.filter(|pair| !self.earlier.is_some_and(|earlier| had(earlier, *pair))).collect()
    }

    fn example(self, path: &Path, guarded: &Path, methods: &[Methods]) -> Option<(Example, bool)> {
        let place = |part| self.reach.client_part(self.guard.received_part(part)?);
        let rival = self.guard.rule.requirements.moved(&guarded.to_string(), path.0.len(), place);
        let gate = self.reach.routed.map(|routed| routed.matches.clone()).unwrap_or_default();
        // A condition on the body can hold only for a write.
        let write = methods.iter().skip(1).find(|(sent, _)| !sent.is_safe());
        let mut first = None;
        for (method, acted) in methods.first().into_iter().chain(write) {
            let (admitted_by, validation) = (&self.reach.rule.requirements, self.reach.rule.validation.as_deref());
            let goals = [Goal { admitted_by, refused_by: Some(&rival), validation, gate: &gate, method, path }];
            for example in Example::candidates(&goals) {
                let is_refused = self.guard_refuses(&example, acted);
                let example = if method == acted { example } else { example.claiming(acted) };
                if is_refused && let Some(shown) = self.arriving(&example) {
                    return Some((shown, true));
                }
                first.get_or_insert(example);
            }
        }
        first.map(|example| (example, false))
    }

    fn guard_refuses(self, example: &Example, method: &Method) -> bool {
        let query = example.path.find('?').map_or("", |at| &example.path[at..]);
        let path = format!("{}{query}", self.guarded_path(&Path::decoded(example.raw_path())));
        let there = Example { method: method.to_string(), path, ..example.clone() };
        there.dry_run(self.rules).is_some_and(|run| matches!(run.status, 401 | 403))
    }

    /// The example, if a dry run sends it this way. A dry run calls no fallback or mirror.
    fn arriving(self, example: &Example) -> Option<Example> {
        let backend = backend_name(&self.rules.file, self.reach.backend);
        let arrives = |example: &Example| {
            let run = example.dry_run(self.rules).filter(|run| run.forwarded.is_some())?;
            let is_this_way = run.route.as_deref() == Some(&self.reach.rule.pattern)
                && run.routing_rule.as_ref() == self.reach.routed.map(|routed| &routed.id);
            is_this_way.then(|| self.reach.role != Role::Own || run.backend.as_deref() == Some(backend))
        };
        if arrives(example)? {
            return Some(example.clone());
        }
        let mut others = (1..=MAX_CALLERS).map(|number| example.by_caller(number));
        others.find(|other| arrives(other) == Some(true)).or_else(|| Some(example.clone()))
    }

    fn describe(self, example: &Example) -> String {
        let Self { reach, guard, .. } = self;
        let by = reach.by_what(reach.added != guard.added);
        let (path, backend) = (Path::decoded(example.raw_path()), backend_name(&self.rules.file, reach.backend));
        let (received, guarded) = (reach.received_path(&path), self.guarded_path(&path));
        let also = if guarded == received { String::new() } else { format!(", as {guarded} does") };
        let with_variable = self.rules.file.backends.get(reach.backend).filter(|it| !it.unfilled_urls.is_empty());
        let received = match with_variable {
            Some(it) => format!("{}{}", it.shown_base_path(false), Path(received.0[reach.added.len()..].to_vec())),
            None => received.to_string(),
        };
        format!("{} {path} reaches {received} on `{backend}`{by}{also}", example.method)
    }
}
