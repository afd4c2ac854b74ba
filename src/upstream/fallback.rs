//! What a read gets when its backend has failed it.

use http::{HeaderName, HeaderValue, Response};

use super::Backends;
use super::attempt_error::is_failing_status;
use super::backend::Backend;
use super::forward::Forwarding;
use super::ranges::Asked;
use crate::cache::ReplySource;
use crate::config::model::StaticReply;
use crate::envelope::Content;

const FALLBACK: HeaderName = HeaderName::from_static("x-fallback");

impl Backends {
    /// The first fallback that has a reply, and the index of the backend to credit with it.
    pub(super) async fn fall_back(
        &self,
        forwarding: &mut Forwarding<'_>,
        failed: &Backend,
    ) -> Option<(Response<Content>, usize, ReplySource)> {
        let (rule, own) = (forwarding.call.rule, forwarding.call.backend);
        let (mut reply, source, kind) = if let Some((reply, source)) = self.ask_fallback_backend(forwarding).await {
            (reply, source, "backend")
        } else if let Some(reply) = forwarding.call.fetch.and_then(|fetch| fetch.recall(forwarding.now)) {
            (reply, own, "stale")
        } else {
            (fixed(rule.static_fallback.as_ref()?), own, "static")
        };
        failed.state.report.fell_back(kind);
        reply.headers_mut().insert(FALLBACK, HeaderValue::from_static("true"));
        Some((reply, source, if kind == "stale" { ReplySource::Kept } else { ReplySource::Fallback }))
    }

    /// One attempt: the client has waited through the retries already.
    async fn ask_fallback_backend(&self, forwarding: &mut Forwarding<'_>) -> Option<(Response<Content>, usize)> {
        let index = forwarding.call.rule.fallback_backend.filter(|_| forwarding.request.body.is_some())?;
        let asked = Asked::Fallback(self.list.get(index)?);
        let mut result = forwarding.ask(asked).await;
        if forwarding.is_range_reply(&result) {
            result = forwarding.whole_if_enveloped(result, asked).await;
        }
        result.ok().filter(|reply| !is_failing_status(reply.status())).map(|reply| (reply, index))
    }
}

fn fixed(fallback: &StaticReply) -> Response<Content> {
    let mut reply = Response::new(Content::Whole(fallback.body.clone()));
    *reply.status_mut() = fallback.status;
    *reply.headers_mut() = fallback.headers.clone();
    reply
}
