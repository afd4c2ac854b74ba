//! The rule table: a trie of segments, so that a match costs the same however many rules exist.

use std::borrow::Cow;

use foldhash::HashMap;
use http::Method;

use super::path;
use super::safety::Guards;
use crate::config::model::{RouteFile, Rule, Segment};
use crate::envelope::{ErrorKind, Refusal};

#[derive(Debug)]
pub struct Table {
    root: Node,
    guards: Guards,
}

/// The rule that a request falls under.
#[derive(Debug, Clone, Copy)]
pub struct Match<'p> {
    /// An index into `RouteFile::rules`.
    pub rule: usize,
    path: &'p str,
}

impl<'p> Match<'p> {
    /// The decoded segment at `position`, which is how a path parameter is read.
    pub fn segment(&self, position: usize) -> Option<Cow<'p, [u8]>> {
        path::segments(self.path).nth(position).map(path::decode)
    }
}

#[derive(Debug, Default)]
struct Node {
    literals: HashMap<Box<[u8]>, Node>,
    one: Option<Box<Node>>,
    /// Rules whose pattern ends here.
    exact: ByMethod,
    /// Rules whose pattern ends with `**` here.
    rest: ByMethod,
}

/// `None` stands for every method.
#[derive(Debug, Default)]
struct ByMethod(Vec<(Option<Method>, usize)>);

impl ByMethod {
    fn get(&self, method: &str) -> Option<usize> {
        // Some backends upper-case the method, so `delete` must meet the rule for DELETE.
        let allows = |allowed: &Option<Method>, name: &str| {
            allowed.as_ref().is_none_or(|allowed| allowed.as_str().eq_ignore_ascii_case(name))
        };
        let find = |name| self.0.iter().find(|(allowed, _)| allows(allowed, name)).map(|(_, rule)| *rule);
        find(method).or_else(|| method.eq_ignore_ascii_case("HEAD").then(|| find("GET")).flatten())
    }
}

impl Node {
    fn insert(&mut self, rule: &Rule, index: usize) {
        let mut node = self;
        for segment in &rule.segments {
            node = match segment {
                Segment::Literal(literal) => node.literals.entry(literal.as_bytes().into()).or_default(),
                Segment::One(_) => node.one.get_or_insert_default(),
                Segment::Rest => node,
            };
        }
        let slot = if rule.segments.last() == Some(&Segment::Rest) { &mut node.rest } else { &mut node.exact };
        match &rule.methods {
            Some(methods) => slot.0.extend(methods.iter().map(|method| (Some(method.clone()), index))),
            None => slot.0.push((None, index)),
        }
    }

    /// Offers the matching rules to `take`, most specific first, until it takes one.
    fn search<'p>(
        &self,
        method: &str,
        mut segments: impl Iterator<Item = &'p str> + Clone,
        take: &mut impl FnMut(&usize) -> bool,
    ) -> Option<usize> {
        let deeper = match segments.next() {
            None => self.exact.get(method).filter(&mut *take),
            Some(segment) => {
                let literal = if self.literals.is_empty() { None } else { self.literals.get(&*path::decode(segment)) };
                literal
                    .into_iter()
                    .chain(self.one.as_deref())
                    .find_map(|child| child.search(method, segments.clone(), take))
            }
        };
        deeper.or_else(|| self.rest.get(method).filter(take))
    }

    fn overlapping(&self, pattern: &[Segment], rules: &mut Vec<usize>) {
        let (first, deeper) = match pattern {
            [] | [Segment::Rest] => (pattern.first(), pattern),
            [first, deeper @ ..] => (Some(first), deeper),
        };
        let exact = self.exact.0.iter().filter(|_| matches!(first, None | Some(Segment::Rest)));
        rules.extend(exact.chain(&self.rest.0).map(|(_, rule)| *rule));
        let literals: Vec<&Node> = match first {
            None => return,
            Some(Segment::Literal(literal)) => self.literals.get(literal.as_bytes()).into_iter().collect(),
            Some(_) => self.literals.values().collect(),
        };
        literals.into_iter().chain(self.one.as_deref()).for_each(|child| child.overlapping(deeper, rules));
    }
}

impl Table {
    pub fn new(file: &RouteFile) -> Self {
        let mut root = Node::default();
        for (index, rule) in file.rules.iter().enumerate() {
            root.insert(rule, index);
        }
        Self { root, guards: Guards::new(&file.rules) }
    }

    /// Finds the rule for a path as the client sent it, without its query.
    pub fn find<'p>(&self, method: &Method, raw_path: &'p str) -> Result<Match<'p>, Refusal> {
        if !raw_path.starts_with('/') {
            return Err(ErrorKind::InvalidPath.into());
        }
        let found = self.best(method, raw_path);
        if !path::is_plain(raw_path) {
            self.check_safety(method, raw_path, found)?;
        }
        found.ok_or_else(|| ErrorKind::RouteNotFound.into())
    }

    /// Every rule that matches, the winner first.
    pub fn candidates(&self, method: &Method, raw_path: &str) -> Vec<usize> {
        let mut rules = Vec::new();
        self.root.search(method.as_str(), path::segments(raw_path), &mut |rule| {
            rules.push(*rule);
            false
        });
        rules
    }

    /// The rules whose pattern shares a path with `pattern`, in file order.
    pub fn overlapping(&self, pattern: &[Segment]) -> Vec<usize> {
        let mut rules = Vec::new();
        self.root.overlapping(pattern, &mut rules);
        rules.sort_unstable();
        rules.dedup();
        rules
    }

    fn best<'p>(&self, method: &Method, path: &'p str) -> Option<Match<'p>> {
        self.root.search(method.as_str(), path::segments(path), &mut |_| true).map(|rule| Match { rule, path })
    }

    fn check_safety(&self, method: &Method, raw_path: &str, found: Option<Match>) -> Result<(), Refusal> {
        if path::has_dot_segment(raw_path) {
            return Err(Refusal::new(ErrorKind::InvalidPath, "The path has a `.` or `..` segment."));
        }
        let agrees = |reading: &path::Reading| match (found, self.best(method, &reading.path)) {
            (Some(found), Some(other)) => self.guards.are_same(&found, &other),
            (None, None) => true,
            // `DOMAIN%5Cuser` is a fair value for `{id}`, though a rare backend would split it.
            _ => !reading.common,
        };
        if path::readings(raw_path).is_some_and(|readings| readings.iter().all(agrees)) {
            return Ok(());
        }
        Err(Refusal::new(
            ErrorKind::InvalidPath,
            "The path is ambiguous: a backend could read it as one with other access rules.",
        ))
    }
}

/// The rules, ordered so that the first to match a request is the one that `Table` finds.
pub fn matching_order(file: &RouteFile) -> Vec<&Rule> {
    let mut rules: Vec<&Rule> = file.rules.iter().collect();
    rules.sort_by_cached_key(|rule| {
        let ranks = rule.segments.iter().map(|segment| match segment {
            Segment::Literal(literal) => (0, literal.clone()),
            Segment::One(_) => (1, String::new()),
            Segment::Rest => (2, String::new()),
        });
        let methods = rule.methods.iter().flatten();
        let names_head = methods.clone().any(|method| method == Method::HEAD);
        (ranks.collect::<Vec<_>>(), !names_head, methods.map(Method::to_string).min())
    });
    rules
}
