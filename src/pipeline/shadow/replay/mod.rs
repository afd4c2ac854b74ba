//! Puts a served request through the stages again, with the answers that it got then. Nothing is asked of anyone.

mod body;
mod token;

use std::{
    mem::take,
    pin::pin,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, StatusCode, Uri};

use self::body::KeptBody;
pub use self::token::IssuerChange;
use super::served::Served;
use crate::{
    access::{Answer, Permissions, Question, RuleSet},
    auth::{Asker, Caller, QuestionId},
    client_address::ClientAddress,
    config::model::Rule,
    envelope::{Content, ErrorKind, Refusal, Reply},
    pipeline::{BodyUse, Exchange, LookUp, Principal, Route, Services, Stage, deciding, exchange::Arrival},
};

/// A fact that the live request did not fetch, or fetched in vain.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Token,
    /// What a changed entry of `issuers` makes of the token.
    Issuer,
    Revocation,
    ApiKey,
    Permissions,
    Body,
    Authorizer,
    /// The request ended before the live file had decided it.
    LiveDecision,
}

impl Need {
    pub fn name(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::Issuer => "issuer",
            Self::Revocation => "revocation",
            Self::ApiKey => "api_key",
            Self::Permissions => "permissions",
            Self::Body => "body",
            Self::Authorizer => "authorizer",
            Self::LiveDecision => "live_decision",
        }
    }
}

pub enum Verdict {
    Admitted(StatusCode),
    Refused { kind: ErrorKind, denied_by: Option<Box<str>> },
    Unknown(Need),
}

/// What one route file makes of a request.
pub struct Replayed<'r> {
    pub verdict: Verdict,
    pub rule: Option<&'r Rule>,
    pub trace_id: HeaderValue,
    pub uri: Uri,
    pub client: ClientAddress,
}

/// `spare` is an empty map, whose room is used and given back. `None` if the request's head cannot be restored.
pub fn replay<'r>(
    served: &Served,
    rules: &'r RuleSet,
    issuers: IssuerChange,
    spare: &mut HeaderMap,
) -> Option<Replayed<'r>> {
    let mut headers = take(spare);
    let (trace_id, uri) = served.head.unpack(&mut headers).zip(served.head.uri())?;
    let (gateway, peer) = served.pipeline.parts();
    let (body, was_body_missed) = KeptBody::of(served);
    let replay = Replay { served, issuers, need: OnceLock::new(), has_guard: false.into() };
    let (arrival, head) =
        (Arrival { began: served.began, time: served.time, trace_id }, (&served.method, &uri, headers));
    let mut exchange = Exchange::arrived(arrival, Some(rules), &gateway.settings.decision, peer, head, body);
    exchange.version = served.version;
    // No answer here waits, so one poll ends it.
    let outcome = pin!(deciding(&replay).run(&mut exchange)).now_or_never()?;
    let need = replay.need.get().copied().or(was_body_missed.filter(|missed| missed.load(Relaxed)).map(|_| Need::Body));
    let verdict = match (outcome, need) {
        // One member of `any_of` admits, whatever is unknown about the others.
        (Ok(reply), _) => Verdict::Admitted(reply.status()),
        (Err(_), Some(need)) => Verdict::Unknown(need),
        // The budget for bodies, which is shared with the live requests, had no room.
        (Err(Refusal { kind: ErrorKind::Overloaded, .. }), None) => Verdict::Unknown(Need::Body),
        (Err(Refusal { kind, .. }), None) => {
            Verdict::Refused { kind, denied_by: exchange.denied_by.take().map(|by| by.name) }
        }
    };
    let rule = exchange.route.and_then(|route| rules.file.rules.get(rules.file.rules.element_offset(route.rule)?));
    let (trace_id, client) = (exchange.trace_id, exchange.client);
    *spare = exchange.headers;
    spare.clear();
    Some(Replayed { verdict, rule, trace_id, uri, client })
}

struct Replay<'a> {
    served: &'a Served,
    issuers: IssuerChange,
    /// The first that was missed.
    need: OnceLock<Need>,
    has_guard: AtomicBool,
}

impl Replay<'_> {
    /// The stages take a missing fact for a failed look-up.
    #[cold]
    fn miss(&self, need: Need) -> Refusal {
        self.need.get_or_init(|| need);
        ErrorKind::DependencyUnavailable.into()
    }

    /// An outage is no answer.
    fn recall<T>(&self, answered: Option<Result<T, &ErrorKind>>, need: Need) -> Result<T, Refusal> {
        match answered {
            Some(Ok(answer)) => Ok(answer),
            Some(Err(kind)) if !kind.status().is_server_error() => Err((*kind).into()),
            _ => Err(self.miss(need)),
        }
    }

    fn permissions_of(
        &self,
        user: &Caller,
        found: &Option<(u64, Arc<Permissions>)>,
    ) -> Result<Arc<Permissions>, Refusal> {
        let found = found.as_ref().filter(|(caller, _)| *caller == user.ids.caller);
        found.map(|(_, permissions)| permissions.clone()).ok_or_else(|| self.miss(Need::Permissions))
    }
}

impl Services for Replay<'_> {
    const FORWARDS: bool = false;
    const VALIDATES: bool = true;

    async fn token(&self, bearer: &str, route: Route<'_>, _: LookUp<'_>) -> Result<Principal, Refusal> {
        self.recall_token(bearer, route).map(Principal::User)
    }

    async fn check_revocation(&self, _: &Principal, _: LookUp<'_>) -> Result<(), Refusal> {
        self.recall(self.served.recorded.revocation.as_ref().map(Result::as_ref), Need::Revocation).copied()
    }

    async fn api_key(&self, key: &str, _: LookUp<'_>) -> Result<(Principal, Arc<Permissions>), Refusal> {
        let more = self.served.recorded.more();
        let answered = more.key.as_ref().filter(|_| more.sent_key.as_deref() == Some(key));
        let key = self.recall(answered.map(Result::as_ref), Need::ApiKey)?;
        Ok((Principal::Key(key.clone()), key.permissions.clone()))
    }

    async fn permissions(&self, user: &Caller, _: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        self.permissions_of(user, &self.served.recorded.permissions)
    }

    /// A request names one tenant, under whichever file.
    async fn permissions_in(&self, user: &Caller, _: &str, _: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        self.permissions_of(user, &self.served.recorded.more().named_permissions)
    }

    async fn authorize(&self, question: &Question<'_>, _: Asker<'_>) -> Answer {
        let (id, answers) = (QuestionId::of(question), &self.served.recorded.more().answers);
        let answer = answers.iter().find(|(asked, _)| *asked == id).map_or(Answer::Missing, |(_, answer)| *answer);
        if answer == Answer::Missing {
            self.miss(Need::Authorizer);
        }
        answer
    }

    fn note_body(&self, body_use: BodyUse) {
        if matches!(body_use, BodyUse::Guarded) {
            self.has_guard.store(true, Relaxed);
        }
    }

    async fn limit_early(&self, _: &mut Exchange<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    async fn limit(&self, _: &mut Exchange<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    async fn forward(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        if exchange.has_body {
            self.send_body(exchange).await?;
        }
        Ok(Reply::new(Content::Whole(Bytes::new())))
    }
}
