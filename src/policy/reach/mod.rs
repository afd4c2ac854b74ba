//! Which server, path and methods each rule's requests can reach.
//!
//! A [`Reach`] is one way there. Its pattern holds every path that may take it, and
//! [`Reaches::takes`] tells whether a given path does. A new way to forward or to change a path goes here.

mod reaches;
mod rewritten;
mod servers;

use std::borrow::Cow;

use http::Method;

pub use self::reaches::Reaches;
pub use self::servers::share_an_address;
use super::pattern_index::comparable;
use crate::config::model::{
    Mirror, PathCase, PathPart, Requirements, Rewrite, RoutingRule, Rule, Segment, Target, is_read,
};
use crate::routing::samples::{Path, PathSegment};
use crate::routing::{path, rewrite};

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
    pub rewrite: Option<&'r Rewrite>,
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
        let forwarded = match self.rewrite {
            Some(rewrite) => rewritten::pattern(rewrite, &self.pattern),
            None => self.pattern.iter().skip(self.dropped.len()).cloned().collect(),
        };
        self.added.iter().cloned().map(Segment::Literal).chain(forwarded).collect()
    }

    pub fn received_path(&self, client: &Path) -> Path {
        match self.rewrite {
            Some(rewrite) => replace_start(&rewritten::forward(rewrite, client), &[], self.added),
            None => replace_start(client, self.dropped, self.added),
        }
    }

    /// The same for a path as it is sent, with its escapes and empty segments.
    pub fn received_text(&self, client: &str) -> String {
        let forwarded = match self.rewrite {
            Some(rewrite) => rewrite::forward(rewrite, client),
            None => path::from_segment(client, self.dropped.len()).into(),
        };
        self.added.iter().map(|segment| format!("/{}", path::encode(segment))).chain([forwarded]).collect()
    }

    /// Patterns that between them have the client paths which arrive as `received`, a part of
    /// [`Self::received_pattern`]. They are not narrowed to the reach's own pattern.
    pub fn client_patterns(&self, received: &[Segment], case: PathCase) -> Vec<Vec<Segment>> {
        let forwarded = received.get(self.added.len()..).unwrap_or_default();
        match self.rewrite {
            Some(rewrite) => rewritten::sources(rewrite, forwarded, case),
            None => vec![[&comparable(&literals(self.dropped), case), forwarded].concat()],
        }
    }

    /// The server and path at which `client` arrives, in a form that can be compared.
    pub fn arrival(&self, client: &Path, case: PathCase) -> (usize, Vec<Segment>) {
        (self.server, comparable(&self.received_path(client).as_pattern(), case))
    }

    /// The path that the backend receives as `received`, letter case aside.
    pub fn client_path(&self, received: &Path) -> Path {
        let forwarded = replace_start(received, self.added, self.dropped);
        let client = match self.rewrite {
            Some(rewrite) => rewritten::back(rewrite, &self.pattern, forwarded),
            None => forwarded,
        };
        client.spelled_as(&self.pattern)
    }

    /// Where a part of the client's path stands in the received one.
    pub fn received_part(&self, part: PathPart) -> Option<PathPart> {
        let part = match self.rewrite {
            Some(rewrite) => rewritten::moved(&part, rewrite.moves().map(|(from, to)| (from.clone(), to)))?,
            None => PathPart { at: part.at.checked_sub(self.dropped.len())?, ..part },
        };
        Some(PathPart { at: part.at + self.added.len(), ..part })
    }

    pub fn client_part(&self, part: PathPart) -> Option<PathPart> {
        let part = PathPart { at: part.at.checked_sub(self.added.len())? + self.dropped.len(), ..part };
        match self.rewrite {
            Some(rewrite) => rewritten::moved(&part, rewrite.moves().map(|(from, to)| (to, from.clone()))),
            None => Some(part),
        }
    }

    /// What the rule asks of `client`, in terms of the path that the backend receives.
    pub fn requirements(&self, client: &Path) -> Cow<'_, Requirements> {
        let length = self.received_path(client).0.len();
        self.rule.requirements.moved(&client.to_string(), length, |part| self.received_part(part))
    }

    /// What takes a request this way, such as " by `rewrite`". Empty for a path that goes unchanged to the rule's backend.
    pub fn by_what(&self, counts_added: bool) -> String {
        let causes = [
            (!self.dropped.is_empty() && self.dropped == self.rule.strip_prefix).then(|| "`strip_prefix`".into()),
            self.rewrite.map(|_| "`rewrite`".into()),
            self.routed.map(|routed| format!("the routing rule `{}`", routed.id)),
            (self.role == Role::Fallback).then(|| "`fallback_backend`".into()),
            matches!(self.role, Role::Mirror(_)).then(|| "`mirror`".into()),
            counts_added.then(|| "the path in a backend's URL".into()),
        ];
        let causes: Vec<String> = causes.into_iter().flatten().collect();
        if causes.is_empty() { String::new() } else { format!(" by {}", causes.join(" and ")) }
    }

    /// Whether the two make the same received path of every client path. In doubt, false.
    pub fn changes_paths_like(&self, other: &Self) -> bool {
        (self.dropped, self.added) == (other.dropped, other.added) && self.rewrite.is_none() && other.rewrite.is_none()
    }
}

fn replace_start(path: &Path, old: &[String], new: &[String]) -> Path {
    Path(new.iter().map(PathSegment::fixed).chain(path.0.iter().skip(old.len()).cloned()).collect())
}

/// The pattern of the paths that start with `prefix`.
pub fn under(prefix: &[String]) -> Vec<Segment> {
    [literals(prefix), vec![Segment::REST]].concat()
}

pub fn literals(texts: &[String]) -> Vec<Segment> {
    texts.iter().cloned().map(Segment::Literal).collect()
}

/// The backends that can get a request.
pub fn live_backends(target: &Target) -> Vec<usize> {
    match target {
        Target::Backend(backend) => vec![*backend],
        Target::Split(shares) => shares.iter().filter(|(_, weight)| *weight > 0).map(|(backend, _)| *backend).collect(),
    }
}
