//! Picks the backend for an admitted request, and the path to send it.

use std::borrow::Cow;

use http::HeaderMap;

use super::{path, rewrite};
use crate::config::model::{Glob, RouteFile, RoutingMatch, RoutingMode, RoutingRule, Rule, Target};
use crate::envelope::{ErrorKind, Refusal};
use crate::header_list::cookies;
use crate::stable_hash::stable_hash;

pub struct RoutingFacts<'r> {
    /// As the client sent it, without the query.
    pub path: &'r str,
    pub query: Option<&'r str>,
    pub headers: &'r HeaderMap,
    /// May have a port.
    pub host: Option<&'r str>,
    /// The verified tenant.
    pub tenant: Option<&'r str>,
    /// What keeps a caller on one side of a split.
    pub caller: &'r str,
}

#[derive(Debug)]
pub struct Destination<'f, 'r> {
    /// An index into `RouteFile::backends`.
    pub backend: usize,
    pub routing_rule: Option<&'f RoutingRule>,
    /// After `rewrite`, or `strip_prefix` and `strip_base_path`. Empty if nothing is left.
    pub path: Cow<'r, str>,
    /// The start of the client's path that `path` lacks.
    pub stripped: &'r str,
}

pub fn destination<'f, 'r>(
    file: &'f RouteFile,
    rule: &Rule,
    facts: &RoutingFacts<'r>,
) -> Result<Destination<'f, 'r>, Refusal> {
    let routing = &file.routing;
    let routed = match routing.mode {
        RoutingMode::RoutesOnly => None,
        _ => routing.rules.iter().find(|routed| holds(&routed.matches, facts)),
    };
    let target = match routed {
        Some(routed) => Some(&routed.target),
        None => rule.target.as_ref().filter(|_| routing.mode != RoutingMode::RulesOnly),
    };
    let backend = target
        .and_then(|target| pick(target, facts.caller))
        .ok_or_else(|| Refusal::new(ErrorKind::RouteNotFound, "No routing rule matches this request."))?;

    if let Some(rewrite) = &rule.rewrite {
        let path = rewrite::forward(rewrite, facts.path).into();
        return Ok(Destination { backend, routing_rule: routed, path, stripped: "" });
    }
    // Both prefixes are measured on the client's path, so the longer one is what is dropped.
    let mut path = after(facts.path, &rule.strip_prefix).unwrap_or(facts.path);
    if let Some(rest) =
        routed.filter(|routed| routed.strip_base_path).and_then(|routed| after(facts.path, &routed.matches.base_path))
    {
        path = std::cmp::min_by_key(path, rest, |path| path.len());
    }
    let stripped = &facts.path[..facts.path.len() - path.len()];
    Ok(Destination { backend, routing_rule: routed, path: path.into(), stripped })
}

/// What follows `prefix`, if the path starts with those whole segments.
fn after<'p>(path: &'p str, prefix: &[String]) -> Option<&'p str> {
    prefix.iter().try_fold(path, |rest, literal| {
        let rest = rest.strip_prefix('/')?;
        let (segment, rest) = rest.split_at_checked(rest.find('/').unwrap_or(rest.len()))?;
        (*path::decode(segment) == *literal.as_bytes()).then_some(rest)
    })
}

fn holds(wanted: &RoutingMatch, facts: &RoutingFacts) -> bool {
    let has_cookie = |(name, glob): &(String, Glob)| {
        cookies(facts.headers).any(|(key, value)| key == name.as_bytes() && glob.matches(value))
    };
    let has_parameter = |(name, glob): &(String, Glob)| {
        form_urlencoded::parse(facts.query.unwrap_or_default().as_bytes())
            .any(|(key, value)| key == *name && glob.matches(value.as_bytes()))
    };
    after(facts.path, &wanted.base_path).is_some()
        && wanted.tenant.as_ref().is_none_or(|glob| facts.tenant.is_some_and(|tenant| glob.matches(tenant.as_bytes())))
        && wanted
            .headers
            .iter()
            .all(|(name, glob)| facts.headers.get_all(name).iter().any(|value| glob.matches(value.as_bytes())))
        && wanted.host.as_ref().is_none_or(|glob| facts.host.is_some_and(|host| is_host(glob, host)))
        && wanted.cookies.iter().all(has_cookie)
        && wanted.query.iter().all(has_parameter)
}

/// The port counts only if the rule names one.
fn is_host(glob: &Glob, host: &str) -> bool {
    let host = host.to_ascii_lowercase();
    let name = host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(&*host, |(name, _)| name);
    glob.matches(name.trim_end_matches('.').as_bytes()) || glob.text.contains(':') && glob.matches(host.as_bytes())
}

/// Each caller has a fixed point on the line that the weights divide, so widening a share moves
/// callers only into it.
fn pick(target: &Target, caller: &str) -> Option<usize> {
    let shares = match target {
        Target::Backend(backend) => return Some(*backend),
        Target::Split(shares) => shares,
    };
    let total: u128 = shares.iter().map(|(_, weight)| u128::from(*weight)).sum();
    let point = (u128::from(stable_hash(caller)) * total) >> 64;
    let mut end = 0;
    shares.iter().find_map(|(backend, weight)| {
        end += u128::from(*weight);
        (point < end).then_some(*backend)
    })
}
