//! The real look-ups, limits and backends.

use std::{mem::take, sync::Arc, time::Instant};

use axum::body::Body;
use futures_util::future::Either;
use http::{HeaderMap, Request};
use tokio::{sync::Semaphore, task::spawn_blocking};

use super::{
    Exchange, Gateway, LookUp, Principal, Services, Snapshot, after_pause, exchange::Route, location, streams,
};
use crate::{
    access::{Answer, Permissions, Question},
    auth::{Asker, Caller},
    cache::{Fetch, ReplySource},
    config::model::{EndStreams, Rule},
    envelope::{Content, ErrorKind, Refusal, Reply},
    limits::{CallerId, Demand},
    pause::PAUSES,
    telemetry::metrics::METRICS,
    upstream::{Call, Tunnel},
};

/// Work on a larger body goes to another thread, so that it does not stall a worker's other requests.
const MAX_COMPUTED_INLINE: usize = 32 << 10;
/// Such bodies at one time. Each takes several times its size in memory.
const MAX_COMPUTING: usize = 4;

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

    fn authorize(&self, question: &Question, asker: Asker) -> impl Future<Output = Answer> {
        self.gateway.auth.authorizers.ask(question, asker)
    }

    async fn compute<T: Send + 'static>(
        &self,
        size: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        static TURNS: Semaphore = Semaphore::const_new(MAX_COMPUTING);
        if size <= MAX_COMPUTED_INLINE {
            return Ok(work());
        }
        let turn = TURNS.acquire().await;
        spawn_blocking(move || (work(), drop(turn)).0).await.map_err(|_| ErrorKind::Internal.into())
    }

    fn count_invalid(&self, rule: &Rule, part: &'static str) {
        METRICS.invalid_requests.with_label_values(&[&*rule.pattern, part]).inc();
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
        let has_more_stages = exchange.route.is_some_and(|it| it.rule.keeps_replies() || it.rule.mirror.is_some());
        match has_paused || has_more_stages || exchange.is_grpc_call || exchange.writes_to_cached_path() {
            true => Either::Left(Box::pin(self.forward_unusual(exchange, has_paused))),
            false => Either::Right(self.send(exchange, None)),
        }
    }
}

impl Live<'_> {
    async fn forward_unusual(&self, exchange: &mut Exchange<'_>, has_paused: bool) -> Result<Reply, Refusal> {
        if has_paused {
            Box::pin(after_pause::check_again(self.gateway, exchange)).await?;
        }
        self.forward_through_cache(exchange).await
    }

    pub(super) async fn send_or_call(
        &self,
        exchange: &mut Exchange<'_>,
        fetch: Option<&Fetch<'_>>,
    ) -> Result<Reply, Refusal> {
        match exchange.is_grpc_call && exchange.route()?.rule.end_streams != EndStreams::Never {
            true => self.forward_call(exchange).await,
            false => self.send(exchange, fetch).await,
        }
    }

    /// A gRPC call is watched from its start, since a backend may take all of a client's messages before it answers.
    async fn forward_call(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let stream = self.gateway.streams.open(exchange, exchange.headers.clone())?;
        exchange.body = stream.guard_upload(take(&mut exchange.body));
        tokio::select! {
            biased;
            cause = stream.ended() => Ok(streams::trailers_only(cause)),
            reply = self.send(exchange, None) => Ok(stream.guard_reply(reply?)),
        }
    }

    async fn send(&self, exchange: &mut Exchange<'_>, fetch: Option<&Fetch<'_>>) -> Result<Reply, Refusal> {
        let (rule, snapshot) = (exchange.route()?.rule, self.snapshot.ok_or(ErrorKind::Internal)?);
        let mut forwarding = {
            let request = take_request(exchange);
            let (backend, path) = exchange.backend.zip(exchange.target.take()).ok_or(ErrorKind::Internal)?;
            let call = Call { rule, backend, path, caller: exchange.requester(), fetch, trace: &exchange.trace };
            snapshot.backends.prepare(call, request)?
        };
        let mut outcome = snapshot.backends.forward(&mut forwarding).await;
        // A copy is kept as the client saw it.
        if let Ok(reply) = &mut outcome.result
            && outcome.source != ReplySource::Kept
        {
            location::show_as_client(exchange, snapshot, outcome.backend, &forwarding.call.path, reply.headers_mut());
        }
        let stream = forwarding.is_stream.then(|| (forwarding.tunnel.take(), forwarding.request.take_headers()));
        (exchange.attempts, exchange.reply_source) = (outcome.attempts, outcome.source);
        exchange.is_in_doubt = outcome.is_in_doubt;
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
    // An anonymous caller is counted by an address, which may change from one request to the next.
    let shortcuts = principal.caller().filter(|_| !matches!(caller, CallerId::Anonymous)).map(|it| &it.limits);
    Ok(Demand { now: Instant::now(), rule, method, file, caller, tenant, ip, shortcuts })
}

fn take_request(exchange: &mut Exchange<'_>) -> Request<Body> {
    let mut request = Request::new(take(&mut exchange.body));
    *request.method_mut() = exchange.method.clone();
    *request.version_mut() = exchange.version;
    *request.headers_mut() = take(&mut exchange.headers);
    *request.extensions_mut() = take(&mut exchange.extensions);
    request
}
