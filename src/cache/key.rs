//! Which requests may get the same reply.

use aws_lc_rs::digest::{SHA256, digest};
use http::header::{AUTHORIZATION, COOKIE, HOST};
use http::{HeaderMap, HeaderName, Method, Uri};

use crate::config::model::{Rule, Sharing};
use crate::requester::Requester;

pub const TENANT: HeaderName = HeaderName::from_static("x-tenant-id");
/// What the gateway or a trusted proxy tells a backend, beside who is calling and from where.
static TOLD: [HeaderName; 7] = [
    HOST,
    HeaderName::from_static("x-login-method"),
    HeaderName::from_static("x-permissions"),
    HeaderName::from_static("x-forwarded-host"),
    HeaderName::from_static("x-forwarded-proto"),
    HeaderName::from_static("x-forwarded-port"),
    HeaderName::from_static("x-forwarded-prefix"),
];

pub type Digest = [u8; 32];

/// An admitted GET or HEAD that has no body.
pub struct Read<'c, 'a> {
    pub rule: &'c Rule,
    pub method: &'a Method,
    /// As the client sent it, less any token.
    pub uri: &'a Uri,
    /// The path and query that the backend gets.
    pub target: &'a str,
    /// As the backend gets them.
    pub headers: &'a HeaderMap,
    pub backend: &'a str,
    /// Stands for the backend's URLs.
    pub addresses: u64,
    pub caller: &'a dyn Requester,
    /// Whether `Authorization` was verified, and so says no more than `caller` does.
    pub has_verified_token: bool,
    /// The token's issuer, and the values of the headers that the rule reads.
    pub read_by_rule: &'a str,
}

/// A request within its rule's `per`, and within its own caller.
pub struct Key<'a> {
    text: Parts,
    read: &'a Read<'a, 'a>,
    shared: Digest,
}

impl Read<'_, '_> {
    pub(super) fn sharing(&self) -> Sharing {
        self.rule.cache.map_or(Sharing::Caller, |caching| caching.per.within(self.caller.names().1))
    }

    /// Whether only its address tells this caller from another.
    pub(super) fn is_nameless(&self) -> bool {
        self.caller.ids().is_anonymous
            && !self.headers.contains_key(AUTHORIZATION)
            && !self.headers.contains_key(COOKIE)
    }
}

impl<'a> Key<'a> {
    pub fn of(read: &'a Read<'a, 'a>) -> Self {
        let Read { rule, headers, .. } = *read;
        let mut text = Parts::new();
        // With `public` in it, a reply kept before a reload opened the route is not served after.
        text.add(&[rule.is_public().into()]);
        let url = read.uri.path_and_query().map_or("", |url| url.as_str());
        [read.backend, &rule.pattern, url, read.target, read.read_by_rule]
            .iter()
            .for_each(|it| text.add(it.as_bytes()));
        TOLD.iter().for_each(|name| text.add_field(Some(headers), name));
        for (name, _) in &rule.request_headers.set {
            text.add(name.as_ref());
            text.add_field(Some(headers), name);
        }
        // Without a token the caller is an address, a key or a certificate, which many people may share.
        let unverified = Some(headers).filter(|_| !read.has_verified_token);
        [AUTHORIZATION, COOKIE].iter().for_each(|name| text.add_field(unverified, name));
        let mut key = Self { text, read, shared: Digest::default() };
        key.shared = key.within(read.sharing());
        key
    }

    pub fn shared(&self) -> Digest {
        self.shared
    }

    /// Where a `private` reply goes.
    pub fn own(&mut self) -> Digest {
        if self.read.sharing() == Sharing::Caller { self.shared } else { self.within(Sharing::Caller) }
    }

    /// The shared one first. The other is worked out only if it is needed.
    pub fn digests(&mut self) -> impl Iterator<Item = Digest> {
        let shared = self.shared;
        std::iter::once(shared).chain(std::iter::once_with(|| self.own()).filter(move |own| *own != shared))
    }

    fn within(&mut self, sharing: Sharing) -> Digest {
        let (Read { caller, headers, .. }, length) = (self.read, self.text.0.len());
        self.text.add(&[sharing as u8]);
        self.text.add(if sharing == Sharing::Caller { caller.key().as_bytes() } else { &[] });
        // An anonymous caller's tenant is the client's own word, which may be what the backend answers by.
        let has_tenant = sharing != Sharing::Everyone || caller.ids().is_anonymous;
        self.text.add_field(Some(*headers).filter(|_| has_tenant), &TENANT);
        let digest = self.text.digest();
        self.text.0.truncate(length);
        digest
    }
}

/// Parts that each carry their length, so that no two lists of them read alike.
pub struct Parts(Vec<u8>);

impl Parts {
    pub fn new() -> Self {
        Self(Vec::with_capacity(512))
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
        self.0.extend_from_slice(bytes);
    }

    /// Each value of the field, and then a length that none has.
    pub fn add_field(&mut self, headers: Option<&HeaderMap>, name: &HeaderName) {
        headers.into_iter().flat_map(|headers| headers.get_all(name)).for_each(|value| self.add(value.as_bytes()));
        self.0.extend_from_slice(&u32::MAX.to_le_bytes());
    }

    pub fn digest(&self) -> Digest {
        let mut bytes = Digest::default();
        bytes.copy_from_slice(digest(&SHA256, &self.0).as_ref());
        bytes
    }
}
