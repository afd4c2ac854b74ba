//! The `Vary` field of a reply.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header};
use smallvec::SmallVec;

use crate::header_list;

/// Tells caches that the reply depends on this request header, unless it says so already.
pub fn vary_on(name: HeaderValue, headers: &mut HeaderMap) {
    if let header::Entry::Vacant(vary) = headers.entry(header::VARY) {
        vary.insert(name);
    } else if !header_list::members(headers, header::VARY).any(|known| known.eq_ignore_ascii_case(name.as_bytes())) {
        let before = headers.get_all(header::VARY).iter().map(HeaderValue::as_bytes);
        let joined = before.chain([name.as_bytes()]).collect::<SmallVec<[_; 4]>>().join(&b", "[..]);
        let value = HeaderValue::from_maybe_shared(Bytes::from(joined)).ok();
        headers.insert(header::VARY, value.unwrap_or(name));
    }
}
