//! The real look-ups, limits and backends.

use std::{mem::take, sync::Arc, time::Instant};

use axum::body::Body;
use futures_util::future::Either;
use http::{HeaderMap, Request};

use super::{
    Exchange, Gateway, LookUp, Principal, Services, Snapshot, after_pause, exchange::Route, location, streams,
};
use crate::{
    access::{CredentialKind, Permissions},
    auth::Caller,
    config::model::EndStreams,
    envelope::{Content, ErrorKind, Refusal, Reply},
    limits::{CallerId, Demand},
    pause::PAUSES,
    upstream::{Call, Tunnel},
};

pub struct Live<'a> {
    pub gateway: &'a Gateway,
    pub snapshot: Option<&'a Snapshot>,
}

impl Services for Live<'_> {
    async fn token(&self, bearer: &str, route: Route<'_>, look_up: LookUp<'_>) -> Result<Principal, Refusal> {
        let sent = self.snapshot.ok_or(ErrorKind::Internal)?.presented(bearer, route.rule, look_up.client.ip())?;
        let span = look_up.trace.child("auth.token");
        span.note(self.gateway.auth.tokens.authenticate(sent, look_up.began, look_up.time).await).map(Principal::User)
    }

    async fn check_revocation(&self, user: &Principal, look_up: LookUp<'_>) -> Result<(), Refusal> {
        let Principal::User(token) = user else { return Err(ErrorKind::Internal.into()) };
        let span = look_up.trace.child("auth.revocation");
        span.note(self.gateway.auth.revocations.check(token, look_up.on_behalf, look_up.began).await)
    }

    async fn api_key(&self, key: &str, look_up: LookUp<'_>) -> Result<(Principal, Arc<Permissions>), Refusal> {
        let span = look_up.trace.child("auth.api_key");
        let key =
            span.note(self.gateway.auth.api_keys.authenticate(key, look_up.client, look_up.began, look_up.time).await)?;
        let permissions = key.permissions.clone();
        Ok((Principal::Key(key), permissions))
    }

    fn permissions(&self, user: &Caller, look_up: LookUp) -> impl Future<Output = Result<Arc<Permissions>, Refusal>> {
        self.gateway.auth.permissions.of(user, look_up.on_behalf, look_up.began)
    }

    async fn permissions_in(
        &self,
        user: &Caller,
        tenant: &str,
        look_up: LookUp<'_>,
    ) -> Result<Arc<Permissions>, Refusal> {
        let found = self.gateway.auth.permissions.in_tenant(user, tenant, look_up.on_behalf, look_up.began).await?;
        Ok(found.permissions.unwrap_or_default())
    }

    async fn limit_early(&self, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
        let (verdict, prepaid) = self.gateway.limits.admit_early(demand(exchange)?).await;
        (exchange.limit_headers, exchange.prepaid) = (verdict.headers, prepaid.map(Box::new));
        verdict.refusal.map_or(Ok(()), Err)
    }

    async fn limit(&self, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
        let limits = &self.gateway.limits;
        let verdict = limits.admit(demand(exchange)?).await;
        if let (None, Principal::Key(key)) = (&verdict.refusal, &exchange.principal) {
            limits.audit(&key.hash, exchange.uri.path(), exchange.method, &exchange.client);
        }
        if let Some(prepaid) = exchange.prepaid.take_if(|_| verdict.refusal.is_some()) {
            Box::pin(prepaid.give_back()).await;
        }
        exchange.limit_headers = verdict.headers_beside(exchange.limit_headers);
        verdict.refusal.map_or(Ok(()), Err)
    }

    fn forward(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> {
        let has_paused = PAUSES.has_paused_since(exchange.began);
        match has_paused || exchange.is_grpc_call {
            true => Either::Left(Box::pin(self.forward_unusual(exchange, has_paused))),
            false => Either::Right(self.send(exchange)),
        }
    }
}

impl Live<'_> {
    async fn forward_unusual(&self, exchange: &mut Exchange<'_>, has_paused: bool) -> Result<Reply, Refusal> {
        if has_paused {
            after_pause::check_again(self.gateway, exchange).await?;
        }
        match exchange.is_grpc_call && exchange.route()?.rule.end_streams != EndStreams::Never {
            true => self.forward_call(exchange).await,
            false => self.send(exchange).await,
        }
    }

    /// A gRPC call is watched from its start, since a backend may take all of a client's messages before it answers.
    async fn forward_call(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let stream = self.gateway.streams.open(exchange, exchange.headers.clone())?;
        exchange.body = stream.guard_upload(take(&mut exchange.body));
        tokio::select! {
            biased;
            cause = stream.ended() => Ok(streams::trailers_only(cause)),
            reply = self.send(exchange) => Ok(stream.guard_reply(reply?)),
        }
    }

    async fn send(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let (rule, snapshot) = (exchange.route()?.rule, self.snapshot.ok_or(ErrorKind::Internal)?);
        let mut forwarding = {
            let request = take_request(exchange);
            let (backend, path) = exchange.backend.zip(exchange.target.take()).ok_or(ErrorKind::Internal)?;
            let call = Call {
                rule,
                backend,
                uri: exchange.uri_without_token(),
                path,
                caller: exchange.requester(),
                has_verified_token: exchange.principal.credential() == Some(CredentialKind::Token),
                read_by_rule: exchange.read_by_rule.as_deref().unwrap_or_default(),
                trace: &exchange.trace,
            };
            snapshot.backends.prepare(call, request)?
        };
        let mut outcome = snapshot.backends.forward(&mut forwarding).await;
        if let Ok(reply) = &mut outcome.result {
            location::show_as_client(exchange, snapshot, outcome.backend, &forwarding.call.path, reply.headers_mut());
        }
        let stream = forwarding.is_stream.then(|| (forwarding.tunnel.take(), forwarding.request.take_headers()));
        exchange.attempts = outcome.attempts;
        exchange.waited += outcome.waited;
        exchange.backend = Some(outcome.backend);
        exchange.last_reply = outcome.last_reply;
        match stream {
            None => outcome.result,
            Some((tunnel, headers)) => self.watch(exchange, tunnel, outcome.result?, headers),
        }
    }

    /// Has what `reply` opened end with the caller's access.
    #[cold]
    fn watch(
        &self,
        exchange: &Exchange<'_>,
        tunnel: Option<Box<Tunnel>>,
        reply: Reply,
        headers: Option<HeaderMap>,
    ) -> Result<Reply, Refusal> {
        let is_open = !matches!(reply.body(), Content::Whole(_));
        let stream = match exchange.route()?.rule.end_streams {
            EndStreams::Never => None,
            _ if exchange.is_grpc_call || !is_open => None,
            _ => Some(self.gateway.streams.open(exchange, headers.ok_or(ErrorKind::Internal)?)?),
        };
        match (tunnel, stream) {
            (Some(tunnel), Some(stream)) => tunnel.start(async move { stream.ended().await.error_type() }),
            (Some(tunnel), None) => tunnel.start(std::future::pending()),
            (None, Some(stream)) => return Ok(stream.guard_reply(reply)),
            (None, None) => {}
        }
        Ok(reply)
    }
}

fn demand<'e>(exchange: &'e Exchange<'_>) -> Result<Demand<'e>, ErrorKind> {
    let (Route { rules, rule }, principal) = (exchange.route()?, &exchange.principal);
    let caller = match (principal, principal.caller().and_then(|caller| caller.identity.user_id.as_deref())) {
        (Principal::Key(key), _) => CallerId::ApiKey { hash: &key.hash, tier: &key.tier },
        (_, Some(id)) => CallerId::User { id, issuer: principal.named_issuer().map(AsRef::as_ref) },
        (_, None) => CallerId::Anonymous,
    };
    let (file, method, tenant, ip) = (&rules.file, exchange.method, principal.tenant(), &exchange.client);
    Ok(Demand { now: Instant::now(), rule, method, file, caller, tenant, ip })
}

fn take_request(exchange: &mut Exchange<'_>) -> Request<Body> {
    let mut request = Request::new(take(&mut exchange.body));
    *request.method_mut() = exchange.method.clone();
    *request.version_mut() = exchange.version;
    *request.headers_mut() = take(&mut exchange.headers);
    *request.extensions_mut() = take(&mut exchange.extensions);
    request
}
