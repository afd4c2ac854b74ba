//! What a request and a reply say about caching, by RFC 9111.

use std::time::{Duration, SystemTime};

use http::header::{AGE, CACHE_CONTROL, DATE, EXPIRES, IF_MATCH, IF_UNMODIFIED_SINCE, PRAGMA, RANGE};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use http_cache_semantics::{CacheOptions, CachePolicy};

use crate::header_list::members;

/// RFC 9111 section 1.2.2 has a cache take any larger number of seconds for this.
const MAX_SECONDS: u64 = 1 << 31;

/// What a request asks of a cache. `max-stale` is not among them: no copy is fresh for longer than `ttl`.
#[derive(Default)]
pub struct Wishes {
    /// No copy answers it.
    pub bypasses: bool,
    pub no_store: bool,
    pub only_if_cached: bool,
    max_age: Option<Duration>,
    min_fresh: Duration,
}

/// How long a reply may serve, by its own word.
#[derive(Clone, Copy, Default)]
pub struct Lifetime {
    /// From its arrival.
    pub fresh_for: Duration,
    /// The time that it had spent in other caches.
    pub earlier_age: Duration,
    pub may_be_stale: bool,
}

impl Wishes {
    pub fn of(request: &HeaderMap) -> Self {
        let no_cache = match request.contains_key(CACHE_CONTROL) {
            true => has(request, "no-cache"),
            false if request.keys().all(|name| ![PRAGMA, RANGE, IF_MATCH, IF_UNMODIFIED_SINCE].contains(name)) => {
                return Self::default();
            }
            false => members(request, PRAGMA).any(|it| it.eq_ignore_ascii_case(b"no-cache")),
        };
        let no_store = has(request, "no-store");
        Self {
            bypasses: no_store || [RANGE, IF_MATCH, IF_UNMODIFIED_SINCE].iter().any(|name| request.contains_key(name)),
            no_store,
            only_if_cached: has(request, "only-if-cached"),
            max_age: no_cache.then_some(Duration::ZERO).or(argument(request, "max-age").map(seconds)),
            min_fresh: argument(request, "min-fresh").map(seconds).unwrap_or_default(),
        }
    }

    pub fn accept(&self, age: Duration, time_left: Duration) -> bool {
        time_left > self.min_fresh && self.max_age.is_none_or(|max_age| age < max_age)
    }

    /// Whether the reply to a fetch that began earlier could do.
    pub fn takes_another_reply(&self) -> bool {
        self.max_age != Some(Duration::ZERO)
    }
}

impl Lifetime {
    /// For the stale fallback of a rule without `cache`, which serves whatever the reply says.
    pub const ONLY_STALE: Self = Self { fresh_for: Duration::ZERO, earlier_age: Duration::ZERO, may_be_stale: true };

    /// `None` if no cache may store the reply. `took` is the time since it was asked for.
    pub fn of(status: StatusCode, reply: &HeaderMap, took: Duration) -> Option<Self> {
        // The crate reads directives only in lower case, and skips a line that is not ASCII.
        let directives =
            members(reply, CACHE_CONTROL).filter_map(|it| HeaderValue::from_bytes(&it.to_ascii_lowercase()).ok());
        let mut head = Response::new(());
        *head.status_mut() = status;
        head.headers_mut().extend(directives.map(|directive| (CACHE_CONTROL, directive)));
        head.headers_mut()
            .extend([DATE, EXPIRES].into_iter().filter_map(|name| Some((name.clone(), reply.get(name)?.clone()))));

        // The request is left out, as `per` stands in for the rule on `Authorization`.
        let (shared, now) = (!has(reply, "private"), SystemTime::now());
        let policy =
            CachePolicy::new_options(&Request::new(()), &head, now, CacheOptions { shared, ..Default::default() });
        let has_shared_age = shared && has(reply, "s-maxage");
        let is_stated = has_shared_age || has(reply, "max-age") || reply.contains_key(EXPIRES);
        // `Date` is rounded down, and some servers renew it only once a second.
        let by_date =
            date(reply.get(DATE)).and_then(|made| now.duration_since(made + Duration::from_secs(2) + took).ok());
        let earlier_age = members(reply, AGE).next().map(seconds).max(by_date).unwrap_or_default();
        let no_cache = has(reply, "no-cache")
            || !reply.contains_key(CACHE_CONTROL)
                && members(reply, PRAGMA).any(|it| it.eq_ignore_ascii_case(b"no-cache"));
        policy.is_storable().then(|| Self {
            fresh_for: match () {
                () if no_cache => Duration::ZERO,
                () if is_stated => policy.time_to_live(now).saturating_sub(earlier_age + took),
                () => Duration::MAX,
            },
            earlier_age,
            may_be_stale: !(no_cache
                || has_shared_age
                || has(reply, "must-revalidate")
                || has(reply, "proxy-revalidate")),
        })
    }
}

/// With or without an argument, so `private="X-Name"` counts as `private`.
pub fn has(headers: &HeaderMap, directive: &str) -> bool {
    argument(headers, directive).is_some()
}

fn argument<'h>(headers: &'h HeaderMap, directive: &str) -> Option<&'h [u8]> {
    members(headers, CACHE_CONTROL).find_map(|member| {
        let mut parts = member.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        parts.next()?.eq_ignore_ascii_case(directive.as_bytes()).then(|| parts.next().unwrap_or_default())
    })
}

pub fn date(value: Option<&HeaderValue>) -> Option<SystemTime> {
    httpdate::parse_http_date(value?.to_str().ok()?).ok()
}

/// What is no number is 0.
fn seconds(text: &[u8]) -> Duration {
    let mut digits = text.iter().filter(|byte| **byte != b'"').map(|byte| char::from(*byte).to_digit(10));
    let number = digits.try_fold(0, |number: u64, digit| Some((number * 10 + u64::from(digit?)).min(MAX_SECONDS)));
    Duration::from_secs(number.unwrap_or_default())
}
