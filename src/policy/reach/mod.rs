//! Which server, path and methods each rule's requests can reach.
//!
//! A [`Reach`] is one way there. Its pattern holds every path that may take it, and
//! [`Reaches::takes`] tells whether a given path does. A new way to forward or to change a path goes here.

mod rewritten;
mod servers;

use std::borrow::Cow;
use std::collections::HashMap;

use http::Method;

use self::servers::{Server, servers};
use super::pattern_index::comparable;
use crate::config::model::{
    Mirror, PathCase, PathPart, Requirements, RouteFile, RoutingMatch, RoutingMode, RoutingRule, Rule, Segment, Target,
    is_read,
};
use crate::routing::samples::{Path, PathSegment};

pub struct Reach<'r> {
    pub rule: &'r Rule,
    pub routed: Option<&'r RoutingRule>,
    /// An index into `RouteFile::backends`.
    pub backend: usize,
    /// The same for backends that are one server.
    pub server: usize,
    pub role: Role,
    /// The client's paths. It starts with `dropped`.
    pub pattern: Vec<Segment>,
    pub dropped: &'r [String],
    /// The path in the backend's URL.
    pub added: &'r [String],
}

/// What a backend is to a rule.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Own,
    Fallback,
    Mirror(Mirror),
}

impl Role {
    /// Whether this takes a read whenever `other` does. A mirror counts only for a mirror, since its reply is discarded.
    pub fn covers(self, other: Self) -> bool {
        matches!((self, other), (Self::Own, _) | (Self::Fallback, Self::Fallback) | (Self::Mirror(_), Self::Mirror(_)))
    }
}

impl Reach<'_> {
    pub fn carries(&self, method: &Method) -> bool {
        match self.role {
            Role::Own => true,
            Role::Fallback => is_read(method),
            Role::Mirror(mirror) => mirror.copies(method),
        }
    }

    pub fn received_pattern(&self) -> Vec<Segment> {
        let forwarded = match &self.rule.rewrite {
            Some(rewrite) => rewritten::pattern(rewrite, &self.pattern),
            None => self.pattern.iter().skip(self.dropped.len()).cloned().collect(),
        };
        self.added.iter().cloned().map(Segment::Literal).chain(forwarded).collect()
    }

    pub fn received_path(&self, client: &Path) -> Path {
        match &self.rule.rewrite {
            Some(rewrite) => replace_start(&rewritten::forward(rewrite, client), &[], self.added),
            None => replace_start(client, self.dropped, self.added),
        }
    }

    /// The server and path at which `client` arrives, in a form that can be compared.
    pub fn arrival(&self, client: &Path, case: PathCase) -> (usize, Vec<Segment>) {
        let segments: Vec<_> = self.received_path(client).texts().cloned().map(Segment::Literal).collect();
        (self.server, comparable(&segments, case))
    }

    /// The path that the backend receives as `received`, letter case aside.
    pub fn client_path(&self, received: &Path) -> Path {
        let forwarded = replace_start(received, self.added, self.dropped);
        let client = match &self.rule.rewrite {
            Some(rewrite) => rewritten::back(rewrite, &self.pattern, forwarded),
            None => forwarded,
        };
        client.spelled_as(&self.pattern)
    }

    /// Where a part of the client's path stands in the received one.
    pub fn received_part(&self, part: PathPart) -> Option<PathPart> {
        let part = match &self.rule.rewrite {
            Some(rewrite) => rewritten::moved(&part, rewrite.moves().map(|(from, to)| (from.clone(), to)))?,
            None => PathPart { at: part.at.checked_sub(self.dropped.len())?, ..part },
        };
        Some(PathPart { at: part.at + self.added.len(), ..part })
    }

    pub fn client_part(&self, part: PathPart) -> Option<PathPart> {
        let part = PathPart { at: part.at.checked_sub(self.added.len())? + self.dropped.len(), ..part };
        match &self.rule.rewrite {
            Some(rewrite) => rewritten::moved(&part, rewrite.moves().map(|(from, to)| (to, from.clone()))),
            None => Some(part),
        }
    }

    /// What the rule asks of `client`, in terms of the path that the backend receives.
    pub fn requirements(&self, client: &Path) -> Cow<'_, Requirements> {
        let length = self.received_path(client).0.len();
        self.rule.requirements.moved(&client.to_string(), length, |part| self.received_part(part))
    }

    /// Whether the two make the same received path of every client path. In doubt, false.
    pub fn changes_paths_like(&self, other: &Self) -> bool {
        (self.dropped, self.added) == (other.dropped, other.added)
            && self.rule.rewrite.is_none()
            && other.rule.rewrite.is_none()
    }
}

fn replace_start(path: &Path, old: &[String], new: &[String]) -> Path {
    Path(new.iter().map(PathSegment::fixed).chain(path.0.iter().skip(old.len()).cloned()).collect())
}

/// The pattern of the paths that start with `prefix`.
pub fn under(prefix: &[String]) -> Vec<Segment> {
    prefix.iter().cloned().map(Segment::Literal).chain([Segment::REST]).collect()
}

/// The backends that can get a request.
pub fn live_backends(target: &Target) -> Vec<usize> {
    match target {
        Target::Backend(backend) => vec![*backend],
        Target::Split(shares) => shares.iter().filter(|(_, weight)| *weight > 0).map(|(backend, _)| *backend).collect(),
    }
}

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
        let routed = self.routing.iter().filter_map(|(routed, pattern)| {
            let pattern = Segment::intersect(&rule.segments, pattern)?;
            can_match(&routed.matches, rule).then_some((Some(*routed), &routed.target, pattern))
        });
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
                        added,
                    }));
                }
            }
            reaches
        })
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
    let reads_user = matches.headers.iter().any(|(name, _)| name == "x-user-id" || name == "x-login-method");
    !rule.is_public() || matches.tenant.is_none() && !reads_user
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
