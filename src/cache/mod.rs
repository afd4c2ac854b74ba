//! Replies kept in this instance's memory, for a rule's `cache` and for its `stale_for`. No I/O.
//!
//! A request comes here after every check. [`Replies::look_up`] answers it from a copy, has it wait for another
//! request's fetch, or gives it a [`Fetch`] of its own, which keeps the reply.

mod directives;
mod fetch;
mod flights;
mod kept_reply;
mod key;
mod purges;
mod store;
#[cfg(test)]
mod tests;
mod validators;

use std::sync::Arc;
use std::time::Instant;

use http::{HeaderMap, HeaderName, HeaderValue, Method, header::AGE};

use self::directives::Wishes;
pub use self::fetch::{Fetch, ReplySource};
use self::flights::Flights;
pub use self::flights::Waiting;
pub use self::key::Read;
use self::key::{Digest, Key};
pub use self::purges::{PathId, Purges};
use self::store::{Found, Store};
use crate::envelope::Reply;

/// The largest body that is kept.
pub const MAX_BODY: usize = 1 << 20;
const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

pub struct Replies {
    store: Store,
    flights: Flights,
    pub purges: Purges,
}

pub enum LookUp<'c> {
    Hit(Reply),
    /// Look again once this has ended.
    Wait(Waiting),
    Fetch(Box<Fetch<'c>>),
    /// The request takes nothing but a copy, and there is none.
    NoCopy,
}

/// What the cache did for a request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Handling {
    Hit,
    /// It got the reply to another request's fetch.
    Collapsed,
    /// The backend confirmed the copy.
    Revalidated,
    Miss {
        is_stored: bool,
    },
    /// The request is of a kind that no copy answers.
    Bypass,
}

impl Replies {
    pub fn new(max_bytes: u64) -> Self {
        Self { store: Store::new(max_bytes), flights: Flights::default(), purges: Purges::new() }
    }

    /// What counts toward the bound on memory.
    pub fn bytes(&self) -> u64 {
        self.store.bytes()
    }

    pub fn look_up<'c>(&'c self, read: &Read<'c, '_>, now: Instant, may_wait: bool) -> LookUp<'c> {
        let mut key = Key::of(read);
        let Some(caching) = read.rule.cache else {
            return LookUp::Fetch(Box::new(Fetch::new(self, read, &mut key, now)));
        };
        let wishes = Wishes::of(read.headers);
        // The slot that a reply for this request will probably fill, unless replies of late could not be kept.
        let (mut expected, mut expired) = (None::<Digest>, None);
        for digest in key.digests().filter(|_| !wishes.bypasses) {
            let (slot, found) = self.store.find(digest, read.headers, now);
            let is_shareable = match found {
                Found::Reply(copy) if self.purges.covers(&copy.origin, true) => {
                    self.store.remove(&slot);
                    true
                }
                Found::Reply(copy) => {
                    let is_current = copy.addresses == read.addresses && !self.purges.doubts(&copy.origin);
                    if is_current && wishes.accept(copy.age(now), copy.time_left(caching.ttl, now)) {
                        return LookUp::Hit(validators::answer(read.headers, copy.reply(now)));
                    }
                    let is_shareable = !copy.lifetime.fresh_for.is_zero();
                    expired = expired.or(Some(copy).filter(|copy| copy.addresses == read.addresses));
                    is_shareable
                }
                Found::Unshared => false,
                Found::Nothing => true,
            };
            expected = expected.or(is_shareable.then_some(slot));
        }
        if wishes.only_if_cached {
            return LookUp::NoCopy;
        }
        let mut fetch = Box::new(Fetch::new(self, read, &mut key, now));
        fetch.follow(&wishes, expired.filter(|_| read.method == Method::GET));
        if let Some(slot) = expected.filter(|_| may_wait && wishes.takes_another_reply()) {
            let is_outdated = |origin: &_| self.purges.covers(origin, true);
            match self.flights.join(slot, fetch.origin_if_whole().map(Arc::clone), is_outdated) {
                Ok(waiting) => return LookUp::Wait(waiting),
                Err(lead) => fetch.lead = lead,
            }
        }
        LookUp::Fetch(fetch)
    }
}

impl Handling {
    pub const NAMES: [&str; 5] = ["hit", "collapsed", "revalidated", "miss", "bypass"];

    /// An index into [`Self::NAMES`].
    pub fn index(self) -> usize {
        match self {
            Self::Hit => 0,
            Self::Collapsed => 1,
            Self::Revalidated => 2,
            Self::Miss { .. } => 3,
            Self::Bypass => 4,
        }
    }

    /// Adds `Cache-Status` as RFC 9211 has it, and `Age`.
    pub fn show(self, reply: &mut HeaderMap) {
        let status = match self {
            Self::Hit => const { HeaderValue::from_static("api-gateway; hit") },
            Self::Collapsed => const { HeaderValue::from_static("api-gateway; fwd=miss; collapsed") },
            Self::Revalidated => const { HeaderValue::from_static("api-gateway; fwd=stale; fwd-status=304") },
            Self::Miss { is_stored: true } => const { HeaderValue::from_static("api-gateway; fwd=miss; stored") },
            Self::Miss { is_stored: false } => const { HeaderValue::from_static("api-gateway; fwd=miss") },
            Self::Bypass => const { HeaderValue::from_static("api-gateway; fwd=bypass") },
        };
        reply.append(CACHE_STATUS, status);
        if self != Self::Bypass {
            reply.entry(AGE).or_insert(const { HeaderValue::from_static("0") });
        }
    }
}
