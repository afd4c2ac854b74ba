//! Conditional requests: a client's against a copy, and the cache's own against the backend.

use bytes::Bytes;
use http::header::{
    CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, IF_MODIFIED_SINCE,
    IF_NONE_MATCH, LAST_MODIFIED, VARY,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::directives::{self, date};
use super::kept_reply::KeptReply;
use crate::envelope::{Content, Reply};
use crate::header_list::members;

pub const CONDITIONS: [HeaderName; 2] = [IF_NONE_MATCH, IF_MODIFIED_SINCE];
/// They describe a body, which a 304 does not have.
const OF_BODY: [HeaderName; 4] = [CONTENT_LENGTH, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE];

/// `reply`, or a 304 if the request says that it has that already.
pub fn answer(request: &HeaderMap, mut reply: Reply) -> Reply {
    let is_known = if request.contains_key(IF_NONE_MATCH) {
        let own = reply.headers().get(ETAG).map(|tag| opaque(tag.as_bytes()));
        members(request, IF_NONE_MATCH).any(|tag| tag == b"*" || Some(opaque(tag)) == own)
    } else {
        date(request.get(IF_MODIFIED_SINCE))
            .is_some_and(|since| date(reply.headers().get(LAST_MODIFIED)).is_some_and(|modified| modified <= since))
    };
    if is_known && reply.status() == StatusCode::OK {
        (*reply.status_mut(), *reply.body_mut()) = (StatusCode::NOT_MODIFIED, Content::Whole(Bytes::new()));
        OF_BODY.iter().for_each(|name| drop(reply.headers_mut().remove(name)));
    }
    reply
}

/// The field that asks whether `copy` is still good, if it has a validator.
pub fn condition(copy: &KeptReply) -> Option<(HeaderName, &HeaderValue)> {
    let by_tag = copy.field(&ETAG).map(|tag| (IF_NONE_MATCH, tag));
    by_tag
        .or(copy.field(&LAST_MODIFIED).map(|time| (IF_MODIFIED_SINCE, time)))
        .filter(|_| copy.status == StatusCode::OK)
}

/// Gives `copy` the fields of the 304 that confirmed it. False if that names another version.
pub fn refresh(copy: &mut HeaderMap, mut confirmation: HeaderMap) -> bool {
    let [own, named] = [&*copy, &confirmation].map(|fields| fields.get(ETAG).map(|tag| opaque(tag.as_bytes())));
    let is_same = named.is_none() || own == named;
    for name in OF_BODY.iter().chain((!is_same).then_some(&ETAG)) {
        confirmation.remove(name);
    }
    // The body is still the one that was made for the first reply's audience.
    if directives::has(copy, "private")
        && confirmation.contains_key(CACHE_CONTROL)
        && !directives::has(&confirmation, "private")
    {
        confirmation.append(CACHE_CONTROL, HeaderValue::from_static("private"));
    }
    let is_named = |name: &&[u8]| members(&confirmation, VARY).any(|other| other.eq_ignore_ascii_case(name));
    let unnamed: Vec<_> =
        members(copy, VARY).filter(|name| !is_named(name)).flat_map(HeaderValue::from_bytes).collect();
    if confirmation.contains_key(VARY) {
        unnamed.into_iter().for_each(|name| _ = confirmation.append(VARY, name));
    }
    copy.extend(confirmation);
    is_same
}

fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}
