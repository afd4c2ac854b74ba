//! `Max-Forwards`, which RFC 9110 section 7.6.2 has every intermediary count down.

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode, header};

use crate::envelope::Content;

/// Counts this hop. Returns the gateway's own reply if the request may go no further.
pub fn count_hop(method: &Method, headers: &mut HeaderMap) -> Option<Response<Content>> {
    let status = match *method {
        Method::OPTIONS => StatusCode::NO_CONTENT,
        // Reflecting the request would show the client the gateway's own fields.
        Method::TRACE => StatusCode::METHOD_NOT_ALLOWED,
        _ => return None,
    };
    let hops: u64 = headers.get(header::MAX_FORWARDS)?.to_str().ok()?.parse().ok()?;
    if let Some(left) = hops.checked_sub(1) {
        headers.insert(header::MAX_FORWARDS, left.into());
        return None;
    }
    let mut reply = Response::new(Content::Whole(Bytes::new()));
    *reply.status_mut() = status;
    Some(reply)
}
