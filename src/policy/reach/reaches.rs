//! Lists the reaches of a route file's rules, and tells which of them a path takes.

use std::collections::HashMap;

use super::servers::{Server, servers};
use super::{Reach, Role, live_backends, under};
use crate::config::model::{RouteFile, RoutingMatch, RoutingMode, RoutingRule, Rule, Segment};
use crate::routing::samples::Path;

pub struct Reaches<'f> {
    file: &'f RouteFile,
    servers: Vec<Server>,
    /// The routing rules in force, each with its pattern.
    pub routing: Vec<(&'f RoutingRule, Vec<Segment>)>,
}

impl<'f> Reaches<'f> {
    pub fn new(file: &'f RouteFile) -> Self {
        let in_force = file.routing.rules.iter().filter(|_| file.routing.mode != RoutingMode::RoutesOnly);
        let routing = in_force.map(|routed| (routed, routed.matches.pattern())).collect();
        Self { file, servers: servers(&file.backends), routing }
    }

    /// Whether two client paths could arrive at one server as the same path.
    pub fn may_merge_paths(&self) -> bool {
        let mut first_prefixes = HashMap::new();
        let mut prefixes = self.servers.iter().flat_map(|server| server.prefixes.iter().map(|it| (server.id, it)));
        self.file.rules.iter().any(|rule| !rule.strip_prefix.is_empty() || rule.rewrite.is_some())
            || self.routing.iter().any(|(routed, _)| routed.strip_base_path)
            || prefixes.any(|(server, prefix)| *first_prefixes.entry(server).or_insert(prefix) != prefix)
    }

    /// The rule's own backend comes first.
    pub fn of<'r>(&'r self, rule: &'r Rule) -> impl Iterator<Item = Reach<'r>> {
        let own = rule.target.as_ref().filter(|_| self.file.routing.mode != RoutingMode::RulesOnly);
        let routed = self.routed(rule).map(|(routed, pattern)| (Some(routed), &routed.target, pattern));
        let choices = own.map(|target| (None, target, rule.segments.clone())).into_iter().chain(routed);
        choices.flat_map(move |(routed, target, pattern)| {
            let first = live_backends(target).into_iter().map(|backend| (backend, Role::Own));
            let backends = first.chain(rule.fallback_backend.map(|backend| (backend, Role::Fallback)));
            let backends = backends.chain(rule.mirror.map(|mirror| (mirror.backend, Role::Mirror(mirror))));
            let strippings = strippings(rule, routed, pattern);
            let mut reaches = Vec::new();
            for (backend, role) in backends {
                let Some(Server { id, prefixes }) = self.servers.get(backend) else { continue };
                for added in prefixes {
                    reaches.extend(strippings.iter().cloned().map(|(pattern, dropped)| Reach {
                        rule,
                        routed,
                        backend,
                        server: *id,
                        role,
                        pattern,
                        dropped,
                        rewrite: rule.rewrite.as_ref(),
                        added,
                    }));
                }
            }
            reaches
        })
    }

    /// The rule's requests as clients send them, wherever they go. With `rules_only`, one for each routing rule.
    pub fn as_sent<'r>(&'r self, rule: &'r Rule) -> Vec<Reach<'r>> {
        let (role, dropped, rewrite, added) = (Role::Own, &[][..], None, &[][..]);
        let reach =
            |(routed, pattern)| Reach { rule, routed, backend: 0, server: 0, role, pattern, dropped, rewrite, added };
        match self.file.routing.mode {
            RoutingMode::RulesOnly => {
                self.routed(rule).map(|(routed, pattern)| reach((Some(routed), pattern))).collect()
            }
            _ => vec![reach((None, rule.segments.clone()))],
        }
    }

    /// The routing rules that can match a request of `rule`, each with the paths for which it can.
    fn routed<'r>(&'r self, rule: &'r Rule) -> impl Iterator<Item = (&'r RoutingRule, Vec<Segment>)> {
        let possible = self.routing.iter().filter(|(routed, _)| can_match(&routed.matches, rule));
        possible.filter_map(|(routed, pattern)| Some((*routed, Segment::intersect(&rule.segments, pattern)?)))
    }

    pub fn server(&self, backend: usize) -> Option<&Server> {
        self.servers.get(backend)
    }

    /// Whether some request for `client`, a path that falls under the reach's rule, goes this way.
    pub fn takes(&self, reach: &Reach, client: &Path) -> bool {
        let everything = RoutingMatch::default();
        let own = reach.routed.map_or(&everything, |routed| &routed.matches);
        let strip_prefix = &reach.rule.strip_prefix;
        if !client.starts_with(&own.base_path)
            || !client.starts_with(reach.dropped)
            || strip_prefix.len() > reach.dropped.len() && client.starts_with(strip_prefix)
        {
            return false;
        }
        let here = RoutingMatch { base_path: client.texts().cloned().collect(), ..own.clone() };
        let is_earlier = |other: &&RoutingRule| reach.routed.is_none_or(|routed| other.priority < routed.priority);
        !self.routing.iter().map(|(other, _)| *other).take_while(is_earlier).any(|other| other.matches.covers(&here))
    }
}

/// A public route has no verified caller to match.
fn can_match(matches: &RoutingMatch, rule: &Rule) -> bool {
    !(rule.is_public() && matches.reads_caller())
}

/// The paths of `pattern`, by what is dropped from them. Of two prefixes that a path has, the longer goes.
fn strippings<'r>(
    rule: &'r Rule,
    routed: Option<&'r RoutingRule>,
    pattern: Vec<Segment>,
) -> Vec<(Vec<Segment>, &'r [String])> {
    let stripping = routed.filter(|routed| routed.strip_base_path && rule.rewrite.is_none());
    let base_path = stripping.map_or(&[][..], |routed| &routed.matches.base_path);
    let is_longer = rule.strip_prefix.len() > base_path.len();
    match is_longer.then(|| Segment::intersect(&pattern, &under(&rule.strip_prefix))).flatten() {
        Some(stripped) if stripped == pattern => vec![(stripped, &rule.strip_prefix)],
        Some(stripped) => vec![(stripped, &rule.strip_prefix), (pattern, base_path)],
        None => vec![(pattern, base_path)],
    }
}
