//! The last good reply to each caller and URL, for `"fallback": {"stale_for": ...}`.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{Context, SHA256};
use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Request, Response, StatusCode};
use http_body::Body;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

use super::Call;
use crate::envelope::Content;
use crate::header_list::members;

/// The largest body that is kept.
pub const MAX_BODY: usize = 1 << 20;
/// Memory for all kept replies.
const MAX_BYTES: u64 = 32 << 20;
/// Each shard gets an equal part of the memory, and must have room for several of the largest.
const SHARDS: usize = 4;
/// What an entry, and each of its fields, takes beyond its own bytes.
const ENTRY_OVERHEAD: usize = 512;
const FIELD_OVERHEAD: usize = 128;

type Digest = [u8; 32];

/// A request as the cache knows it.
pub struct Key {
    digest: Digest,
    /// As the client sent them, for `Vary`.
    headers: HeaderMap,
    is_get: bool,
    /// The caller is known only by its address.
    is_anonymous: bool,
}

pub struct StaleCache {
    /// Built on first use, since most route files have no stale fallback.
    entries: LazyLock<Cache<Digest, Arc<Entry>, ByBytes>>,
}

struct Entry {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    /// The request's values of the fields that the reply varies by.
    variant: Digest,
    kept_at: Instant,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Digest, Arc<Entry>> for ByBytes {
    fn weight(&self, _: &Digest, entry: &Arc<Entry>) -> u64 {
        let fields = entry.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + FIELD_OVERHEAD);
        (ENTRY_OVERHEAD + entry.body.len() + fields.sum::<usize>()) as u64
    }
}

impl Key {
    /// `None` for a request whose reply its URL does not determine.
    pub fn of(call: &Call, backend: &str, request: &Request<axum::body::Body>) -> Option<Self> {
        let headers = request.headers();
        let is_plain_read = matches!(*request.method(), Method::GET | Method::HEAD) && request.body().is_end_stream();
        if !is_plain_read || headers.contains_key(header::UPGRADE) {
            return None;
        }
        let mut hash = Hash::new();
        let client_url = call.uri.path_and_query().map_or("", |url| url.as_str());
        // With `public` in it, a reply kept before a reload opened the route is not served after.
        hash.part(&[call.rule.is_public().into()]);
        for part in [
            call.caller.key(),
            backend,
            &call.rule.pattern,
            client_url,
            call.path.path_and_query.as_str(),
            call.read_by_rule,
        ] {
            hash.part(part.as_bytes());
        }
        let set_by_rule = call.rule.request_headers.set.iter().map(|(name, _)| name.as_str());
        for name in ["host", "x-tenant-id", "x-login-method", "x-permissions"].into_iter().chain(set_by_rule) {
            hash.part(name.as_bytes());
            hash.field(headers, name);
        }
        if !call.has_verified_token {
            // The caller is only an address, a key or a certificate here, which many people may share.
            hash.field(headers, "authorization");
            hash.field(headers, "cookie");
        }
        let has_credentials = headers.contains_key(header::AUTHORIZATION) || headers.contains_key(header::COOKIE);
        Some(Self {
            digest: hash.finish(),
            headers: headers.clone(),
            is_get: request.method() == Method::GET,
            is_anonymous: call.caller.ids().is_anonymous && !has_credentials,
        })
    }

    /// Whether a reply with this head is good, and allows a copy.
    pub fn may_keep(&self, status: StatusCode, reply: &HeaderMap) -> bool {
        let forbids = |directive: &[u8]| {
            directive.eq_ignore_ascii_case(b"no-store")
                || (self.is_anonymous && directive.eq_ignore_ascii_case(b"private"))
        };
        self.is_get
            && status.is_success()
            && status != StatusCode::PARTIAL_CONTENT
            && !members(reply, header::VARY).any(|name| name == b"*")
            && !members(reply, header::CACHE_CONTROL).any(forbids)
    }

    fn variant(&self, reply: &HeaderMap) -> Digest {
        let mut hash = Hash::new();
        for name in members(reply, header::VARY) {
            hash.field(&self.headers, &String::from_utf8_lossy(name));
        }
        // Not every backend that compresses remembers to say so in `Vary`.
        if reply.contains_key(header::CONTENT_ENCODING) {
            hash.field(&self.headers, "accept-encoding");
        }
        hash.finish()
    }
}

impl StaleCache {
    pub fn new() -> Self {
        let build = || {
            let mut options = OptionsBuilder::new();
            let options = options.shards(SHARDS).estimated_items_capacity(8192).weight_capacity(MAX_BYTES).build();
            let options = options.expect("both capacities are given");
            Cache::with_options(options, ByBytes, Default::default(), DefaultLifecycle::default())
        };
        Self { entries: LazyLock::new(build) }
    }

    /// Keeps a good reply. One that says the old copy is no longer true removes that.
    pub fn note(&self, key: &Key, reply: &Response<Content>, now: Instant) {
        let status = reply.status();
        match reply.body() {
            Content::Whole(body) if body.len() <= MAX_BODY && key.may_keep(status, reply.headers()) => {
                // Copied, because a slice would hold on to its connection's whole read buffer.
                let (headers, body) = (copy_without_cookies(reply.headers()), Bytes::copy_from_slice(body));
                let entry = Entry { status, variant: key.variant(&headers), headers, body, kept_at: now };
                self.entries.insert(key.digest, Arc::new(entry));
            }
            _ if matches!(status.as_u16(), 401 | 403 | 404 | 410) || (key.is_get && status == StatusCode::OK) => {
                self.entries.remove(&key.digest);
            }
            _ => {}
        }
    }

    pub fn recall(&self, key: &Key, max_age: Duration, now: Instant) -> Option<Response<Content>> {
        let entry = self.entries.get(&key.digest)?;
        let age = now.saturating_duration_since(entry.kept_at);
        if age > max_age || key.variant(&entry.headers) != entry.variant {
            return None;
        }
        let mut reply = Response::new(Content::Whole(entry.body.clone()));
        *reply.status_mut() = entry.status;
        *reply.headers_mut() = entry.headers.clone();
        reply.headers_mut().insert(header::AGE, age.as_secs().into());
        Some(reply)
    }
}

fn copy_without_cookies(headers: &HeaderMap) -> HeaderMap {
    let copy = |(name, value): (&HeaderName, &HeaderValue)| {
        Some((name.clone(), HeaderValue::from_bytes(value.as_bytes()).ok()?))
    };
    headers.iter().filter(|(name, _)| !matches!(name.as_str(), "set-cookie" | "set-cookie2")).filter_map(copy).collect()
}

/// SHA-256 over parts that each carry their length, so that no two lists of parts read alike.
struct Hash(Context);

impl Hash {
    fn new() -> Self {
        Self(Context::new(&SHA256))
    }

    fn part(&mut self, bytes: &[u8]) {
        self.0.update(&bytes.len().to_le_bytes());
        self.0.update(bytes);
    }

    fn field(&mut self, headers: &HeaderMap, name: &str) {
        let values = headers.get_all(name);
        self.part(&values.iter().count().to_le_bytes());
        values.iter().for_each(|value| self.part(value.as_bytes()));
    }

    fn finish(self) -> Digest {
        let mut digest = Digest::default();
        digest.copy_from_slice(self.0.finish().as_ref());
        digest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_stays_bounded_and_the_largest_body_fits() {
        let (cache, now) = (StaleCache::new(), Instant::now());
        let reply = Response::new(Content::Whole(vec![b'x'; MAX_BODY].into()));
        for caller in 0..100 {
            let key = Key { digest: [caller; 32], headers: HeaderMap::new(), is_get: true, is_anonymous: false };
            cache.note(&key, &reply, now);
            assert!(cache.recall(&key, Duration::ZERO, now).is_some());
        }
        assert!((MAX_BYTES / 2..=MAX_BYTES).contains(&cache.entries.weight()));
    }
}
