//! Where in the client's path an invariant's condition looks.
//!
//! A parameter is that of the invariant's pattern if it has one of the name, and else that of the rule. A bare name
//! is read wherever either pattern gives it.

use crate::access::path_parts;
use crate::config::model::{Collections, Condition, Extent, Field, PathPart, Rule, Segment};
use crate::policy::reach::Reach;
use crate::routing::samples::Path;

#[derive(Clone, Copy)]
pub struct Binding<'b> {
    pub rule: &'b Rule,
    /// `None` where the invariant's pattern adds nothing to the rule's.
    pub within: Option<Within<'b>>,
}

#[derive(Clone, Copy)]
pub struct Within<'b> {
    /// The invariant's, for the received path.
    pub pattern: &'b [Segment],
    pub reach: &'b Reach<'b>,
    /// Stands for the client paths in question. Under a `**`, it has one segment.
    pub client: &'b Path,
}

/// Reads one of a condition's fields as a rule with the given pattern would.
type Parse<'p> = &'p dyn Fn(&[Segment]) -> Option<Field>;

impl Binding<'_> {
    /// `None` if the condition may read something that no condition of the rule could.
    pub fn condition(self, written: &Condition) -> Option<Condition> {
        bound(written, &|parse| self.field(parse))
    }

    /// The condition on the path that the backend receives. `None` if it reads what only the rule's pattern has.
    pub fn on_received_path(self, written: &Condition) -> Option<Condition> {
        let pattern = self.within?.pattern;
        let stated = |parse: Parse| match (parse(pattern)?, parse(&self.rule.segments)?) {
            (Field::Path(parts), _) => (!parts.is_empty()).then_some(Field::Path(parts)),
            (_, Field::Path(_)) => None,
            (field, _) => Some(field),
        };
        // A bare name's one occurrence may be in a part of the client's path that is not forwarded.
        bound(written, &stated)
            .map(|it| Condition { is_optional: it.is_optional || matches!(it.field, Field::Anywhere { .. }), ..it })
    }

    fn field(self, parse: Parse) -> Option<Field> {
        let own = parse(&self.rule.segments)?;
        let Some(within) = self.within else { return Some(own) };
        match parse(within.pattern)? {
            Field::Path(parts) if !parts.is_empty() => {
                parts.into_iter().map(|part| within.reach.client_part(part)).collect::<Option<_>>().map(Field::Path)
            }
            stated @ Field::Anywhere { .. } => {
                let unread = within.unread(self.rule, &own, &stated)?;
                parse(&with_parameters(&self.rule.segments, &unread, stated.name_in_body()?))
            }
            _ => Some(own),
        }
    }
}

impl Within<'_> {
    /// The parts that give the bare name `stated` in the received path, and that the rule's `own` does not read.
    fn unread(self, rule: &Rule, own: &Field, stated: &Field) -> Option<Vec<PathPart>> {
        let read: Vec<_> = path_parts(own, &self.client.to_string()).map(|(part, _)| part.at).collect();
        let (received, mut unread) = (self.reach.received_path(self.client), Vec::new());
        for (part, _) in path_parts(stated, &received.to_string()) {
            let is_named = self.pattern.get(part.at).and_then(Segment::name).is_some();
            let is_literal = |part: &PathPart| rule.segments.get(part.at).and_then(Segment::literal).is_some();
            match self.reach.client_part(part.clone()).or_else(|| self.source(part.at)) {
                // As in a rule, a literal such as that of `/users/me` is no id.
                source if !is_named && source.as_ref().is_none_or(is_literal) => {}
                source => unread.extend(Some(source?).filter(|source| !read.contains(&source.at))),
            }
        }
        // A rewrite can put one parameter before another, where the first may be the plural that makes the second an id.
        let may_be_id = |at: &usize| {
            let (Some(before), Some(own)) = (self.source(at - 1), self.source(*at)) else { return false };
            let stood_so = self
                .reach
                .client_part(PathPart { at: at - 1, extent: Extent::Segment })
                .is_some_and(|it| it.at + 1 == own.at);
            !stood_so
                && !read.contains(&own.at)
                && self.client.0.get(before.at).is_some_and(|it| it.free_within.is_some())
        };
        let is_an_id = !Collections::identified_by(stated.name_in_body()?).is_empty();
        (!is_an_id || !(1..received.0.len()).any(|at| may_be_id(&at))).then_some(unread)
    }

    /// The part of the client's path that is in the received segment `at`. `None` for fixed text.
    fn source(self, at: usize) -> Option<PathPart> {
        let rewritten = self.reach.rewrite.and_then(|it| it.segments.get(at.checked_sub(self.reach.added.len())?));
        let extent = rewritten.filter(|segment| !segment.is_rest()).map_or(Extent::Segment, Extent::of);
        self.reach.client_part(PathPart { at, extent })
    }
}

/// The condition with each of its fields as `choose` reads it.
fn bound(written: &Condition, choose: &dyn Fn(Parse) -> Option<Field>) -> Option<Condition> {
    let mut bound =
        Condition { field: choose(&|pattern| Field::parse(&written.name, pattern).ok())?, ..written.clone() };
    for (placeholder, name) in bound.placeholders_mut().zip(written.placeholder_names()) {
        *placeholder = choose(&|pattern| Field::parse_placeholder(name, pattern).ok())?;
    }
    Some(bound)
}

/// `pattern`, with a parameter called `name` at each of `parts`.
fn with_parameters(pattern: &[Segment], parts: &[PathPart], name: &str) -> Vec<Segment> {
    let mut pattern = pattern.to_vec();
    for PathPart { at, extent } in parts {
        while Segment::is_open(&pattern) && pattern.len() <= at + 1 {
            pattern.insert(pattern.len() - 1, Segment::One(None));
        }
        pattern.get_mut(*at).into_iter().for_each(|segment| *segment = extent.named(name));
        pattern.truncate(pattern.iter().position(Segment::is_rest).map_or(usize::MAX, |rest| rest + 1));
    }
    pattern
}
