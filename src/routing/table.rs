//! The rule table: a trie of segments, so that a match costs the same however many rules exist.

use std::borrow::Cow;

use foldhash::HashMap;
use http::Method;

use super::affix_map::AffixMap;
use super::path;
use crate::config::model::{RouteFile, Rule, Segment, fold_case};

/// Finds rules by path and method. Its answers are indexes into the rules that it was made from.
#[derive(Debug, Default)]
pub struct Table {
    root: Node,
    ignores_case: bool,
}

#[derive(Debug, Default)]
struct Node {
    literals: HashMap<Box<[u8]>, Node>,
    affixed: AffixMap<Node>,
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
    /// The rules for `method`. There are several only where letter case is ignored.
    fn get(&self, method: &str) -> impl Iterator<Item = usize> {
        // Some backends upper-case the method, so `delete` must meet the rule for DELETE.
        let allows = |allowed: &Option<Method>, name: &str| {
            allowed.as_ref().is_none_or(|allowed| allowed.as_str().eq_ignore_ascii_case(name))
        };
        let follows_get =
            method.eq_ignore_ascii_case("HEAD") && !self.0.iter().any(|(allowed, _)| allows(allowed, "HEAD"));
        let name = if follows_get { "GET" } else { method };
        self.0.iter().filter(move |(allowed, _)| allows(allowed, name)).map(|(_, rule)| *rule)
    }
}

impl Node {
    fn insert(&mut self, pattern: &[Segment], rule: &Rule, index: usize, ignores_case: bool) {
        let mut node = self;
        for segment in pattern {
            node = match segment {
                Segment::Literal(literal) => {
                    node.literals.entry(key(literal.as_bytes().into(), ignores_case).into()).or_default()
                }
                Segment::Affixed(_, affixes) if ignores_case => node.affixed.get_or_default(&affixes.folded()),
                Segment::Affixed(_, affixes) => node.affixed.get_or_default(affixes),
                Segment::One(_) => node.one.get_or_insert_default(),
                Segment::Rest(_) => node,
            };
        }
        let slot = if Segment::is_open(pattern) { &mut node.rest } else { &mut node.exact };
        match &rule.methods {
            Some(methods) => slot.0.extend(methods.iter().map(|method| (Some(method.clone()), index))),
            None => slot.0.push((None, index)),
        }
    }

    /// Offers the rules of each matching pattern to `take`, most specific first, until it gives an answer.
    fn search<'n, 'p, T>(
        &'n self,
        mut segments: impl Iterator<Item = &'p str> + Clone,
        ignores_case: bool,
        take: &mut impl FnMut(&'n ByMethod) -> Option<T>,
    ) -> Option<T> {
        let deeper = match segments.next() {
            None => take(&self.exact),
            Some(segment) => {
                let mut descend = |child: &'n Node| child.search(segments.clone(), ignores_case, take);
                let by_text = match self.literals.is_empty() && self.affixed.is_empty() {
                    true => None,
                    false => {
                        let text = key(path::decode(segment), ignores_case);
                        let by_literal = self.literals.get(&*text).and_then(&mut descend);
                        by_literal.or_else(|| self.affixed.fitting(&text).find_map(&mut descend))
                    }
                };
                by_text.or_else(|| descend(self.one.as_deref()?))
            }
        };
        deeper.or_else(|| take(&self.rest))
    }

    fn overlapping(&self, pattern: &[Segment], rules: &mut Vec<usize>) {
        let (first, deeper) = match pattern {
            [] | [Segment::Rest(_)] => (pattern.first(), pattern),
            [first, deeper @ ..] => (Some(first), deeper),
        };
        let exact = self.exact.0.iter().filter(|_| matches!(first, None | Some(Segment::Rest(_))));
        rules.extend(exact.chain(&self.rest.0).map(|(_, rule)| *rule));
        let by_text: Vec<&Node> = match first {
            None => return,
            Some(Segment::Literal(text)) => {
                self.literals.get(text.as_bytes()).into_iter().chain(self.affixed.fitting(text.as_bytes())).collect()
            }
            Some(Segment::Affixed(_, own)) => {
                let literals = self.literals.iter().filter(|(text, _)| own.fits(text)).map(|(_, child)| child);
                let affixed = self.affixed.iter().filter(|(affixes, _)| own.intersect(affixes).is_some());
                literals.chain(affixed.map(|(_, child)| child)).collect()
            }
            Some(_) => self.literals.values().chain(self.affixed.iter().map(|(_, child)| child)).collect(),
        };
        by_text.into_iter().chain(self.one.as_deref()).for_each(|child| child.overlapping(deeper, rules));
    }
}

fn key(segment: Cow<'_, [u8]>, ignores_case: bool) -> Cow<'_, [u8]> {
    if !ignores_case || !path::has_letter_case(&segment) {
        return segment;
    }
    fold_case(String::from_utf8_lossy(&segment).chars()).collect::<String>().into_bytes().into()
}

impl Table {
    pub fn new<'r>(rules: impl IntoIterator<Item = &'r Rule>) -> Self {
        Self::default().with(rules, |rule| &rule.segments)
    }

    /// The table as a backend that ignores letter case would have it.
    pub fn ignoring_case<'r>(rules: impl IntoIterator<Item = &'r Rule>) -> Self {
        Self { ignores_case: true, ..Self::default() }.with(rules, |rule| &rule.segments)
    }

    /// Finds rules by the path that they forward, in any letter case.
    pub fn by_forwarded_path<'r>(rules: impl IntoIterator<Item = &'r Rule>) -> Self {
        Self { ignores_case: true, ..Self::default() }.with(rules, forwarded_pattern)
    }

    fn with<'r>(mut self, rules: impl IntoIterator<Item = &'r Rule>, pattern: fn(&Rule) -> &[Segment]) -> Self {
        for (index, rule) in rules.into_iter().enumerate() {
            self.root.insert(pattern(rule), rule, index, self.ignores_case);
        }
        self
    }

    /// The most specific rule for a path as the client sent it, without its query.
    pub fn best(&self, method: &str, raw_path: &str) -> Option<usize> {
        self.root.search(path::segments(raw_path), self.ignores_case, &mut |rules| rules.get(method).next())
    }

    /// The most specific rule, and those whose patterns differ from its own only in letter case.
    pub fn tied_for_best(&self, method: &str, raw_path: &str) -> impl Iterator<Item = usize> {
        let best = self
            .root
            .search(path::segments(raw_path), self.ignores_case, &mut |rules| rules.get(method).next().map(|_| rules));
        best.into_iter().flat_map(|rules| rules.get(method))
    }

    /// Every rule that matches, the winner first.
    pub fn candidates(&self, method: &str, raw_path: &str) -> Vec<usize> {
        let mut found = Vec::new();
        self.root.search(path::segments(raw_path), self.ignores_case, &mut |rules| {
            found.extend(rules.get(method));
            None::<()>
        });
        found
    }

    /// The rules whose pattern shares a path with `pattern`, in file order.
    pub fn overlapping(&self, pattern: &[Segment]) -> Vec<usize> {
        let mut rules = Vec::new();
        self.root.overlapping(pattern, &mut rules);
        rules.sort_unstable();
        rules.dedup();
        rules
    }
}

/// The paths that a rule forwards, routing rules aside.
pub fn forwarded_pattern(rule: &Rule) -> &[Segment] {
    let prefix = rule.segments.iter().zip(&rule.strip_prefix);
    let stripped = prefix.take_while(|(segment, text)| segment.literal() == Some(text)).count();
    match &rule.rewrite {
        Some(rewrite) => &rewrite.segments,
        None if stripped == rule.strip_prefix.len() => &rule.segments[stripped..],
        None => &rule.segments,
    }
}

/// The rules, ordered so that the first to match a request is the one that `Table` finds.
pub fn matching_order(file: &RouteFile) -> Vec<&Rule> {
    let mut rules: Vec<&Rule> = file.rules.iter().collect();
    rules.sort_by_cached_key(|rule| {
        let ranks = rule.segments.iter().map(|segment| match segment {
            Segment::Literal(literal) => (0, literal.clone(), None),
            Segment::Affixed(_, affixes) => (1, String::new(), Some((affixes.rank(), affixes.clone()))),
            Segment::One(_) => (2, String::new(), None),
            Segment::Rest(_) => (3, String::new(), None),
        });
        let methods = rule.methods.iter().flatten();
        let names_head = methods.clone().any(|method| method == Method::HEAD);
        (ranks.collect::<Vec<_>>(), !names_head, methods.map(Method::to_string).min())
    });
    rules
}
