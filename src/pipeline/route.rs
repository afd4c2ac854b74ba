//! Finds the rule for a request and, once it has passed that rule's checks, the backend.

use http::{Uri, uri::PathAndQuery};

use super::{Exchange, Stage, exchange::Route};
use crate::{
    envelope::{ErrorKind, Refusal, Reply},
    routing::{self, Destination, RoutingFacts},
    upstream::ForwardedPath,
};

pub struct FindRoute<S>(pub S);

impl<S: Stage> Stage for FindRoute<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rules = exchange.rules.ok_or(ErrorKind::DependencyUnavailable)?;
        exchange.route = Some(Route { rules, rule: rules.find(exchange.method.as_str(), exchange.uri.path())? });
        self.0.run(exchange).await
    }
}

pub struct ChooseBackend<S>(pub S);

impl<S: Stage> Stage for ChooseBackend<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        choose_backend(exchange)?;
        self.0.run(exchange).await
    }
}

fn choose_backend(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let Route { rules, rule } = exchange.route()?;
    let facts = RoutingFacts {
        path: exchange.uri.path(),
        query: exchange.uri_without_token().query(),
        headers: &exchange.headers,
        host: exchange.host.as_ref().and_then(|host| host.to_str().ok()),
        tenant: exchange.principal.tenant(),
        caller: exchange.requester().key(),
    };
    let Destination { backend, routing_rule, path, stripped } = routing::destination(&rules.file, rule, &facts)?;
    let path_and_query = target(exchange.uri_without_token(), if path.is_empty() { "/" } else { &path });
    // Only a rewrite makes a target longer.
    let path_and_query = path_and_query.ok_or(ErrorKind::UrlTooLong)?;
    let stripped = stripped.len().try_into().map_err(|_| ErrorKind::UrlTooLong)?;
    (exchange.target, exchange.stripped) =
        (Some(ForwardedPath { path_and_query, is_path_empty: path.is_empty() }), stripped);
    (exchange.backend, exchange.routing_rule) = (Some(backend), routing_rule);
    Ok(())
}

/// The client's own bytes, less any token, with `path` for its path.
fn target(uri: &Uri, path: &str) -> Option<PathAndQuery> {
    match (uri.path_and_query(), uri.query()) {
        (Some(whole), _) if whole.as_str().starts_with('/') && whole.path() == path => Some(whole.clone()),
        (_, Some(query)) => format!("{path}?{query}").try_into().ok(),
        (_, None) => path.try_into().ok(),
    }
}
