//! Checks an open stream again: the stages of a request, with answers that an outage or a cache's expiry
//! does not change.

mod authorizer;
mod permissions;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

use axum::body::Body;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Uri};

use super::{schedule::Queue, stream::Stream};
use crate::{
    access::{Answer, Permissions, Question},
    auth::{Asker, Caller, ClientCertificate, KeyId, Token},
    config::model::EndStreams,
    envelope::{Content, ErrorKind, Refusal, Reply},
    pipeline::{Exchange, Gateway, LookUp, Peer, Principal, Route, Services, Snapshot, Stage, from_rule_onward},
    store::keys,
    telemetry::metrics::METRICS,
};

/// How far the issuer's clock may be from this one.
const ISSUER_CLOCK_MARGIN: Duration = Duration::from_secs(1);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(1);
/// An expiry further off is looked at again after this, in case the wall clock has been set.
const LONGEST_TIMER: Duration = Duration::from_secs(3600);
/// The cached answer is looked at this often in its life, so the issuer is asked soon after it lapses.
const LOOKS_AN_INTROSPECTION: u32 = 4;

/// Ends the stream if its request would now be refused.
pub async fn run(gateway: &Gateway, stream: &Stream, queue: Queue) {
    if stream.has_ended() {
        return;
    }
    if let Err(Refused { refusal: Refusal { kind, .. }, principal, trace_id }) = judge(gateway, stream, queue).await
        && kind != ErrorKind::DependencyUnavailable
        && stream.end(kind)
    {
        let (error_type, user) = (kind.error_type(), principal.caller().map(|caller| &caller.identity));
        METRICS.ended_streams.with_label_values(&[error_type]).inc();
        tracing::info!(
            trace_id = trace_id.to_str().ok(),
            user_id = user.and_then(|user| user.user_id.as_deref()),
            tenant_id = user.and_then(|user| user.tenant_id.as_deref()),
            path = stream.request.path(),
            error_type,
            "stream_ended"
        );
    }
}

pub struct Refused {
    pub refusal: Refusal,
    principal: Principal,
    trace_id: HeaderValue,
}

pub async fn judge(gateway: &Gateway, stream: &Stream, queue: Queue) -> Result<(), Refused> {
    // Before the route file is taken, so that a later reload queues the stream again.
    let version = stream.schedule.lock().begin_check(queue, Instant::now());
    let (request, snapshot) = (&stream.request, gateway.snapshot());
    // A head that could not be restored has no path, which no rule admits.
    let (uri, headers) = request.head().unwrap_or_else(|| (Uri::from_static("*"), HeaderMap::new()));
    let (snapshot, peer) = (snapshot.as_deref(), Peer::new(request.client, false, request.certificate.clone()));
    let rules = snapshot.map(|snapshot| &snapshot.rules);
    let mut exchange =
        Exchange::new(rules, &gateway.settings.decision, &peer, &request.method, &uri, headers, Body::empty());
    request.restore(&mut exchange);

    let in_force = rules.and_then(|rules| rules.best(request.method.as_str(), uri.path())).map(|rule| rule.end_streams);
    let ends_on_expiry = [Some(request.end_streams), in_force].contains(&Some(EndStreams::OnExpiry));
    let recheck =
        Recheck { gateway, snapshot, stream, queue, version, ends_on_expiry, has_expired_token: false.into() };
    let outcome = from_rule_onward(&recheck).run(&mut exchange).await;
    outcome.map(drop).map_err(|refusal| Refused { refusal, principal: exchange.principal, trace_id: exchange.trace_id })
}

/// It notes each key before it reads it, so that any later change queues the stream again.
struct Recheck<'a> {
    gateway: &'a Gateway,
    snapshot: Option<&'a Snapshot>,
    stream: &'a Stream,
    queue: Queue,
    version: u32,
    ends_on_expiry: bool,
    has_expired_token: AtomicBool,
}

impl Services for Recheck<'_> {
    const FORWARDS: bool = false;

    async fn token(&self, bearer: &str, route: Route<'_>, look_up: LookUp<'_>) -> Result<Principal, Refusal> {
        let (tokens, kept) = (&self.gateway.auth.tokens, self.stream.schedule.lock().opaque_token.clone());
        let sent = self.snapshot.ok_or(ErrorKind::Internal)?.presented(bearer, route.rule, look_up.client.ip())?;
        let mut token = self.ask_issuer(tokens.identify(sent, kept)).await.inspect_err(|_| self.note_undecided())?;
        if token.is_opaque() {
            if self.queue == Queue::Introspection && !has_expired(&token) {
                match self.ask_issuer(tokens.authenticate(sent, look_up.began, look_up.time)).await {
                    Ok(current) => token = current,
                    Err(Refusal { kind: ErrorKind::DependencyUnavailable | ErrorKind::TokenExpired, .. }) => {}
                    Err(refusal) => return Err(refusal),
                }
            }
            self.stream.schedule.lock().opaque_token = Some(token.clone());
        }
        if self.ends_on_expiry {
            token.validity.check(look_up.time)?;
            self.check_at(token.validity.end(), look_up);
        }
        self.has_expired_token.store(has_expired(&token), Relaxed);
        Ok(Principal::User(token))
    }

    async fn check_revocation(&self, user: &Principal, look_up: LookUp<'_>) -> Result<(), Refusal> {
        let Principal::User(token) = user else { return Err(ErrorKind::Internal.into()) };
        let (revocations, mut keys) = (&self.gateway.auth.revocations, token.revocation_keys().map(KeyId::of));
        self.stream.schedule.lock().credential_keys = std::array::from_fn(|_| keys.next());
        match revocations.is_stored(token).await {
            Ok(true) => return Err(ErrorKind::TokenRevoked.into()),
            Ok(false) => {}
            Err(_) => self.note_undecided(),
        }
        // An introspection calls an expired token inactive, which is no revocation.
        let Some(ttl) = token.introspection_ttl().filter(|_| !has_expired(token)) else { return Ok(()) };
        let next = look_up.began + (ttl / LOOKS_AN_INTROSPECTION).max(ASK_AGAIN_AFTER / 2);
        self.stream.schedule.lock().check_by(Queue::Introspection, next);
        if self.queue != Queue::Introspection {
            return Ok(());
        }
        let checked = self.ask_issuer(revocations.check(token, look_up.on_behalf, look_up.began)).await;
        checked.or_else(|refusal| if refusal.kind == ErrorKind::TokenRevoked { Err(refusal) } else { Ok(()) })
    }

    fn check_certificate(&self, certificate: &ClientCertificate, look_up: LookUp<'_>) -> Result<(), Refusal> {
        certificate.check_trust(look_up.time)?;
        if self.ends_on_expiry {
            certificate.check_expiry(look_up.time)?;
            self.check_at(certificate.expiry, look_up);
        }
        Ok(())
    }

    async fn api_key(&self, kept: &str, look_up: LookUp<'_>) -> Result<(Principal, Arc<Permissions>), Refusal> {
        let hash = &self.stream.request.hash_of(kept);
        self.stream.schedule.lock().credential_keys[0] = Some(KeyId::of(&keys::api_key(hash)));
        let admitted = self.stream.request.key.as_ref();
        let key = match self.gateway.auth.api_keys.stored(hash).await {
            Ok(key) => key.ok_or(ErrorKind::InvalidApiKey)?,
            Err(_) => {
                self.note_undecided();
                admitted.cloned().ok_or(ErrorKind::DependencyUnavailable)?
            }
        };
        // The backend was told the tenant once, when the stream opened.
        if admitted.is_some_and(|admitted| admitted.caller.tenant_header != key.caller.tenant_header) {
            return Err(ErrorKind::InvalidApiKey.into());
        }
        // An expiry that was brought forward, as a rotation does, is a withdrawal.
        let is_cut_short = admitted.is_none_or(|admitted| admitted.expiry().is_none_or(|at| key.expiry() < Some(at)));
        if self.ends_on_expiry || is_cut_short {
            key.check_expiry(look_up.time)?;
            self.check_at(key.expiry(), look_up);
        }
        let permissions = key.permissions.clone();
        Ok((Principal::Key(key), permissions))
    }

    async fn permissions(&self, user: &Caller, look_up: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        let found = self.find(user, user.identity.tenant_id.as_deref().unwrap_or_default(), look_up).await?;
        Ok(found.permissions.unwrap_or_else(|| user.token_permissions()))
    }

    async fn permissions_in(
        &self,
        user: &Caller,
        tenant: &str,
        look_up: LookUp<'_>,
    ) -> Result<Arc<Permissions>, Refusal> {
        Ok(self.find(user, tenant, look_up).await?.permissions.unwrap_or_default())
    }

    async fn authorize(&self, question: &Question<'_>, asker: Asker<'_>) -> Answer {
        self.answer(question, asker).await
    }

    async fn limit_early(&self, _: &mut Exchange<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    async fn limit(&self, _: &mut Exchange<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    async fn forward(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        // A changed entry may read the same token as another user or tenant than the backend was told.
        if let Some((user, credential)) = &self.stream.request.user
            && exchange.principal.credential() == Some(*credential)
            && exchange.requester().key() != &**user
        {
            return Err(ErrorKind::InvalidToken.into());
        }
        Ok(Reply::new(Content::Whole(Bytes::new())))
    }
}

impl Recheck<'_> {
    async fn ask_issuer<T>(&self, answer: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let Some(issuer) = &self.stream.request.issuer else { return answer.await };
        let answer = self.gateway.streams.slow_issuers.wait_briefly(issuer, answer).await;
        answer.unwrap_or_else(|| {
            self.stream.schedule.lock().check_by(self.queue, Instant::now() + ASK_AGAIN_AFTER);
            Err(ErrorKind::DependencyUnavailable.into())
        })
    }

    fn check_at(&self, time: Option<SystemTime>, look_up: LookUp<'_>) {
        if let Some(left) = time.map(|time| time.duration_since(look_up.time).unwrap_or_default()) {
            self.stream.schedule.lock().check_by(Queue::Routine, look_up.began + left.min(LONGEST_TIMER));
        }
    }

    fn note_undecided(&self) {
        self.stream.schedule.lock().is_undecided = true;
    }
}

/// As other services see it, which allow no leeway.
fn has_expired(token: &Token) -> bool {
    token.validity.until_expiry(SystemTime::now()) <= ISSUER_CLOCK_MARGIN
}
