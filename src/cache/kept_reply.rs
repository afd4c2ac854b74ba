//! One reply in memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::AGE};

use super::directives::Lifetime;
use super::purges::Origin;
use crate::envelope::{Content, Reply};
use crate::header_number::header_number;

/// Room for the fields that the gateway adds to a reply, so that the map does not grow.
const ADDED_FIELDS: usize = 8;
/// What a field's name takes beyond its bytes, unless it is one that HTTP defines.
const NAME_OVERHEAD: usize = 48;

pub struct KeptReply {
    pub status: StatusCode,
    /// The values are slices of one block with the body.
    fields: Box<[(HeaderName, HeaderValue)]>,
    body: Bytes,
    pub kept_at: Instant,
    pub lifetime: Lifetime,
    pub origin: Arc<Origin>,
    /// See `Read::addresses`.
    pub addresses: u64,
}

pub fn is_cookie(name: &HeaderName) -> bool {
    matches!(name.as_str(), "set-cookie" | "set-cookie2")
}

impl KeptReply {
    /// It copies the bytes, because a slice would hold on to its connection's whole read buffer.
    pub fn new(
        reply: &Reply,
        body: &[u8],
        lifetime: Lifetime,
        origin: Arc<Origin>,
        addresses: u64,
        now: Instant,
    ) -> Self {
        let kept = || reply.headers().iter().filter(|(name, _)| !is_cookie(name) && *name != AGE);
        let mut block =
            Bytes::from(kept().map(|(_, value)| value.as_bytes()).chain([body]).collect::<Vec<_>>().concat());
        let mut fields = Vec::with_capacity(kept().count());
        fields.extend(kept().filter_map(|(name, value)| {
            Some((name.clone(), HeaderValue::from_maybe_shared(block.split_to(value.len())).ok()?))
        }));
        Self { status: reply.status(), fields: fields.into(), body: block, kept_at: now, lifetime, origin, addresses }
    }

    /// The memory that it holds.
    pub fn size(&self) -> usize {
        let fields = self.fields.iter().map(|(name, value)| name.as_str().len() + NAME_OVERHEAD + value.len());
        size_of::<Self>() + size_of_val(&*self.fields) + fields.sum::<usize>() + self.body.len() + self.origin.size()
    }

    pub fn field(&self, name: &HeaderName) -> Option<&HeaderValue> {
        self.fields.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn age(&self, now: Instant) -> Duration {
        self.lifetime.earlier_age + now.saturating_duration_since(self.kept_at)
    }

    /// Until it is no longer fresh. `ttl` is that of the rule in force, which a reload may have shortened.
    pub fn time_left(&self, ttl: Duration, now: Instant) -> Duration {
        ttl.min(self.lifetime.fresh_for).saturating_sub(now.saturating_duration_since(self.kept_at))
    }

    pub fn reply(&self, now: Instant) -> Reply {
        let mut headers = HeaderMap::with_capacity(self.fields.len() + ADDED_FIELDS);
        headers.extend(self.fields.iter().cloned());
        headers.insert(AGE, header_number(self.age(now).as_secs()));
        let mut reply = Reply::new(Content::Whole(self.body.clone()));
        (*reply.status_mut(), *reply.headers_mut()) = (self.status, headers);
        reply
    }
}
