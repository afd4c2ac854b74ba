//! One request's trip to the backend, and what is kept of its reply.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{HeaderMap, HeaderValue, Method, StatusCode, header::AGE};

use super::directives::{self, Lifetime, Wishes};
use super::flights::Lead;
use super::kept_reply::{KeptReply, is_cookie};
use super::key::{Digest, Key, Read, TENANT};
use super::purges::Origin;
use super::store::{Found, varies_by};
use super::{Handling, MAX_BODY, Replies, validators};
use crate::config::model::{Rule, Sharing};
use crate::envelope::{Content, Reply};

/// Where a reply came from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ReplySource {
    Backend,
    /// The backend, but piece by piece.
    Stream,
    /// The fallback backend, or the rule's fixed reply.
    Fallback,
    /// A copy that was made for an earlier request.
    Kept,
}

pub struct Fetch<'c> {
    replies: &'c Replies,
    rule: &'c Rule,
    shared: Digest,
    own: Digest,
    /// As the request had them, for `Vary` and its conditions.
    headers: HeaderMap,
    origin: Arc<Origin>,
    addresses: u64,
    is_get: bool,
    is_nameless: bool,
    bypasses: bool,
    no_store: bool,
    /// The expired copy that the backend is asked to confirm.
    expired: Option<Arc<KeptReply>>,
    pub(super) lead: Option<Lead<'c>>,
}

impl<'c> Fetch<'c> {
    pub(super) fn new(replies: &'c Replies, read: &Read<'c, '_>, key: &mut Key, now: Instant) -> Self {
        let tenant = read.headers.get(TENANT).map(HeaderValue::as_bytes);
        let tenant = match read.sharing() {
            Sharing::Everyone => tenant.filter(|_| read.caller.ids().is_anonymous),
            Sharing::Caller | Sharing::Tenant => Some(tenant.unwrap_or_default()),
        };
        Self {
            replies,
            rule: read.rule,
            shared: key.shared(),
            own: key.own(),
            headers: read.headers.clone(),
            origin: Arc::new(replies.purges.origin(read.uri.path(), tenant, now)),
            addresses: read.addresses,
            is_get: read.method == Method::GET,
            is_nameless: read.is_nameless(),
            bypasses: false,
            no_store: false,
            expired: None,
            lead: None,
        }
    }

    pub(super) fn follow(&mut self, wishes: &Wishes, expired: Option<Arc<KeptReply>>) {
        (self.bypasses, self.no_store) = (wishes.bypasses, wishes.no_store);
        self.expired = expired.filter(|copy| validators::condition(copy).is_some());
    }

    /// `None` for a HEAD, whose reply would serve nobody else.
    pub(super) fn origin_if_whole(&self) -> Option<&Arc<Origin>> {
        self.is_get.then_some(&self.origin)
    }

    /// Takes out the client's conditions if the cache needs a body, and puts in the expired copy's.
    pub fn set_conditions(&self, request: &mut HeaderMap) {
        if self.answers_conditions() {
            validators::CONDITIONS.iter().for_each(|name| drop(request.remove(name)));
        }
        request
            .extend(self.expired.as_deref().and_then(validators::condition).map(|(name, value)| (name, value.clone())));
    }

    fn answers_conditions(&self) -> bool {
        self.expired.is_some() || self.lead.is_some()
    }

    /// Whether a reply with this head would be kept, and so is to be read whole.
    pub fn wants_body(&self, status: StatusCode, reply: &HeaderMap) -> bool {
        varies_by(reply).and(self.lifetime(status, reply, Duration::ZERO)).is_some()
    }

    /// The rule's stale fallback.
    pub fn recall(&self, now: Instant) -> Option<Reply> {
        let (Replies { store, purges, .. }, max_age) = (self.replies, self.rule.stale_for?);
        [self.own, self.shared].into_iter().find_map(|digest| {
            let (_, Found::Reply(copy)) = store.find(digest, &self.headers, now) else { return None };
            let is_good = copy.status.is_success() && copy.lifetime.may_be_stale;
            let is_young = now.saturating_duration_since(copy.kept_at) <= max_age;
            (is_good && is_young && !purges.covers(&copy.origin, self.rule.cache.is_some())).then(|| copy.reply(now))
        })
    }

    /// Tells those that wait that nothing has come of it.
    pub fn fail(self) {
        self.lead.into_iter().for_each(Lead::end_in_vain);
    }

    /// Keeps what may be kept, and gives the client's reply.
    pub fn finish(self, mut reply: Reply, source: ReplySource, now: Instant) -> (Reply, Handling) {
        let confirmed = self.expired.as_ref().filter(|_| reply.status() == StatusCode::NOT_MODIFIED);
        let mut is_whole = source != ReplySource::Stream;
        if let Some(copy) = confirmed {
            let confirmation = std::mem::replace(&mut reply, copy.reply(now)).into_parts().0.headers;
            reply.headers_mut().remove(AGE);
            is_whole = validators::refresh(reply.headers_mut(), confirmation);
        }
        // A fetch that a purge has overtaken must neither bring the old reply back, nor displace a newer one.
        let is_purged = self.replies.purges.covers(&self.origin, self.rule.cache.is_some());
        let is_backends = matches!(source, ReplySource::Backend | ReplySource::Stream);
        let is_stored = is_backends && !is_purged && self.keep(&reply, is_whole, now);
        let handling = match confirmed {
            Some(_) => Handling::Revalidated,
            None if self.bypasses => Handling::Bypass,
            None => Handling::Miss { is_stored },
        };
        let reply = if self.answers_conditions() { validators::answer(&self.headers, reply) } else { reply };
        if !is_stored && !is_purged {
            self.fail();
        }
        (reply, handling)
    }

    fn keep(&self, reply: &Reply, is_whole: bool, now: Instant) -> bool {
        let (store, status, fields) = (&self.replies.store, reply.status(), reply.headers());
        if let Content::Whole(body) = reply.body()
            && is_whole
            && body.len() <= MAX_BODY
            && let Some((by, lifetime)) = varies_by(fields).zip(self.lifetime(status, fields, now - self.origin.asked))
        {
            let [digest, other] = match directives::has(fields, "private") {
                true => [self.own, self.shared],
                false => [self.shared, self.own],
            };
            match other {
                _ if other == digest => {}
                _ if other == self.shared => store.mark_unshared(other, now),
                _ => store.remove(&other),
            }
            let copy = KeptReply::new(reply, body, lifetime, self.origin.clone(), self.addresses, now);
            return store.insert(digest, by, &self.headers, copy);
        }
        // Such a reply says that the older copy is no longer true.
        if matches!(status.as_u16(), 401 | 403 | 404 | 410) || self.is_get && status == StatusCode::OK {
            for digest in [self.shared, self.own] {
                match self.rule.cache.is_some() && self.is_get && !self.no_store {
                    true => store.mark_unshared(digest, now),
                    false => store.remove(&digest),
                }
            }
        }
        false
    }

    /// `None` if the reply is not to be kept.
    fn lifetime(&self, status: StatusCode, reply: &HeaderMap, took: Duration) -> Option<Lifetime> {
        let is_forbidden = directives::has(reply, "no-store") || self.is_nameless && directives::has(reply, "private");
        if !self.is_get || self.no_store || is_forbidden || status == StatusCode::PARTIAL_CONTENT {
            return None;
        }
        let as_stale = (self.rule.stale_for.is_some() && status.is_success()).then_some(Lifetime::ONLY_STALE);
        match self.rule.cache {
            None => as_stale,
            Some(_) if status.is_server_error() || reply.keys().any(is_cookie) => None,
            Some(_) => Lifetime::of(status, reply, took).or(as_stale),
        }
    }
}
