//! The live services, with a note of each answer that they give one request.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::{
    access::{Answer, Permissions, Question},
    auth::{ApiKey, Asker, Caller, QuestionId, Token},
    config::model::{CredentialPlace, Rule},
    envelope::{ErrorKind, Refusal, Reply},
    pipeline::{BodyUse, Exchange, LookUp, Principal, Route, Services, live::Live},
};

/// A longer body is not kept, even if the live rule read all of it.
const MAX_KEPT_BODY: usize = 64 << 10;

/// `None` if the request did not ask, or ended before the answer came.
pub type Answered<T> = Option<Result<T, ErrorKind>>;

/// What one request found out, and how far it got.
#[derive(Default)]
pub struct Recorded {
    pub token: Answered<Arc<Token>>,
    pub revocation: Answered<()>,
    /// With the id of the caller who was asked about.
    pub permissions: Option<(u64, Arc<Permissions>)>,
    /// It passed every check that comes before limits and forwarding.
    pub has_passed: bool,
    /// Boxed, since most requests have none of it.
    pub more: Option<Box<More>>,
}

#[derive(Default)]
pub struct More {
    /// Unless the rule takes tokens from `Authorization` alone.
    pub bearer: Option<Box<str>>,
    /// As the client sent it.
    pub sent_key: Option<Box<str>>,
    pub key: Answered<Arc<ApiKey>>,
    /// In the tenant that the client named, with the id of the caller who was asked about.
    pub named_permissions: Option<(u64, Arc<Permissions>)>,
    pub answers: Vec<(QuestionId, Answer)>,
    /// The checks read the body, or put a guard on it.
    pub was_body_checked: bool,
    pub was_body_unreadable: bool,
    pub was_denied_late: bool,
    /// All of it.
    pub body: Option<Bytes>,
}

impl Recorded {
    pub fn more(&self) -> &More {
        static NONE: More = More {
            bearer: None,
            sent_key: None,
            key: None,
            named_permissions: None,
            answers: Vec::new(),
            was_body_checked: false,
            was_body_unreadable: false,
            was_denied_late: false,
            body: None,
        };
        self.more.as_deref().unwrap_or(&NONE)
    }

    /// The bytes that it owns and that a client chooses.
    pub fn size(&self) -> usize {
        let More { bearer, sent_key, body, .. } = self.more();
        bearer.as_deref().map_or(0, str::len)
            + sent_key.as_deref().map_or(0, str::len)
            + body.as_ref().map_or(0, Bytes::len)
    }
}

/// Whether the rule takes tokens from nowhere else.
pub fn reads_only_authorization(rule: &Rule) -> bool {
    matches!(rule.requirements.credentials().token_from[..], [CredentialPlace::Authorization])
}

pub struct Recorder<'a> {
    pub live: &'a Live<'a>,
    pub recorded: Mutex<Recorded>,
}

impl Recorder<'_> {
    fn note_more(&self, note: impl FnOnce(&mut More)) {
        note(self.recorded.lock().more.get_or_insert_default());
    }
}

impl Services for Recorder<'_> {
    async fn token(&self, bearer: &str, route: Route<'_>, look_up: LookUp<'_>) -> Result<Principal, Refusal> {
        let found = self.live.token(bearer, route, look_up).await;
        if !reads_only_authorization(route.rule) {
            self.note_more(|more| more.bearer = Some(bearer.into()));
        }
        self.recorded.lock().token = match &found {
            Ok(Principal::User(token)) => Some(Ok(token.clone())),
            Ok(_) => None,
            Err(refusal) => Some(Err(refusal.kind)),
        };
        found
    }

    async fn check_revocation(&self, user: &Principal, look_up: LookUp<'_>) -> Result<(), Refusal> {
        let checked = self.live.check_revocation(user, look_up).await;
        self.recorded.lock().revocation = Some(checked.as_ref().copied().map_err(|refusal| refusal.kind));
        checked
    }

    async fn api_key(&self, key: &str, look_up: LookUp<'_>) -> Result<(Principal, Arc<Permissions>), Refusal> {
        let found = self.live.api_key(key, look_up).await;
        let answer = match &found {
            Ok((Principal::Key(found), _)) => Some(Ok(found.clone())),
            Ok(_) => None,
            Err(refusal) => Some(Err(refusal.kind)),
        };
        self.note_more(|more| (more.sent_key, more.key) = (Some(key.into()), answer));
        found
    }

    async fn permissions(&self, user: &Caller, look_up: LookUp<'_>) -> Result<Arc<Permissions>, Refusal> {
        let found = self.live.permissions(user, look_up).await?;
        self.recorded.lock().permissions = Some((user.ids.caller, found.clone()));
        Ok(found)
    }

    async fn permissions_in(
        &self,
        user: &Caller,
        tenant: &str,
        look_up: LookUp<'_>,
    ) -> Result<Arc<Permissions>, Refusal> {
        let found = self.live.permissions_in(user, tenant, look_up).await?;
        self.note_more(|more| more.named_permissions = Some((user.ids.caller, found.clone())));
        Ok(found)
    }

    async fn authorize(&self, question: &Question<'_>, asker: Asker<'_>) -> Answer {
        let answer = self.live.authorize(question, asker).await;
        self.note_more(|more| more.answers.push((QuestionId::of(question), answer)));
        answer
    }

    fn compute<T: Send + 'static>(
        &self,
        size: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, Refusal>> {
        self.live.compute(size, work)
    }

    fn count_invalid(&self, rule: &Rule, part: &'static str) {
        self.live.count_invalid(rule, part);
    }

    fn note_body(&self, body_use: BodyUse) {
        self.note_more(|more| {
            more.was_body_checked = true;
            match body_use {
                // A copy, since the original holds on to a connection's buffer or to the budget for bodies.
                BodyUse::Read(Some(start)) if start.is_whole && start.bytes.len() <= MAX_KEPT_BODY => {
                    more.body.get_or_insert_with(|| Bytes::copy_from_slice(&start.bytes));
                }
                BodyUse::Read(Some(_)) | BodyUse::Guarded => {}
                BodyUse::Read(None) => more.was_body_unreadable = true,
                BodyUse::Denied => more.was_denied_late = true,
            }
        });
    }

    fn limit_early(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<(), Refusal>> {
        self.live.limit_early(exchange)
    }

    fn limit(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<(), Refusal>> {
        self.recorded.lock().has_passed = true;
        self.live.limit(exchange)
    }

    fn forward(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> {
        self.recorded.lock().has_passed = true;
        self.live.forward(exchange)
    }
}
