//! Routing rules and backends that no request reaches.

use std::collections::HashSet;

use crate::config::model::{RouteFile, RoutingMode, RoutingRule, Target};
use crate::routing::Table;

pub fn never_matches(file: &RouteFile, table: &Table, routed: &RoutingRule) -> Option<String> {
    if file.routing.mode == RoutingMode::RoutesOnly {
        return Some("the mode is `routes_only`".into());
    }
    let mut earlier = file.routing.rules.iter().take_while(|other| other.priority < routed.priority);
    if let Some(other) = earlier.find(|other| other.matches.covers(&routed.matches)) {
        return Some(format!("`{}` has a lower priority number and matches all that it does", other.id));
    }
    if routed.matches.host.as_ref().is_some_and(|host| host.text.contains('/')) {
        return Some("a host has no scheme or path".into());
    }
    let overlapping = table.overlapping(&routed.matches.pattern());
    let mut rules = overlapping.iter().filter_map(|index| file.rules.get(*index));
    if overlapping.is_empty() {
        return Some("no path rule admits a request under its base path".into());
    }
    (routed.matches.tenant.is_some() && rules.all(|rule| rule.is_public()))
        .then(|| "it needs a verified tenant, and every path rule it meets is public".into())
}

pub fn unused_backends(file: &RouteFile) -> impl Iterator<Item = &str> {
    let targets =
        file.rules.iter().flat_map(|rule| &rule.target).chain(file.routing.rules.iter().map(|routed| &routed.target));
    let used: HashSet<usize> = targets
        .flat_map(Target::backends)
        .chain(
            file.rules
                .iter()
                .flat_map(|rule| rule.fallback_backend.into_iter().chain(rule.mirror.map(|it| it.backend))),
        )
        .collect();
    file.backends.iter().enumerate().filter(move |(index, _)| !used.contains(index)).map(|(_, backend)| &*backend.name)
}
