//! What a read gets when its backend has failed it.

use http::{HeaderName, HeaderValue, Response};

use super::Backends;
use super::backend::Backend;
use super::failure::is_failing_status;
use super::forward::Flight;
use crate::config::model::StaticReply;
use crate::envelope::Content;

const FALLBACK: HeaderName = HeaderName::from_static("x-fallback");

impl Backends {
    /// The first fallback that has a reply, and the index of the backend to credit with it.
    pub(super) async fn fall_back(
        &self,
        flight: &mut Flight<'_>,
        failed: &Backend,
    ) -> Option<(Response<Content>, usize)> {
        let (rule, own) = (flight.call.rule, flight.call.backend);
        let (mut reply, source, kind) = if let Some((reply, source)) = self.ask_fallback_backend(flight).await {
            (reply, source, "backend")
        } else if let Some(reply) = self.recall(flight) {
            (reply, own, "stale")
        } else {
            (fixed(rule.static_fallback.as_ref()?), own, "static")
        };
        failed.vitals.report.fell_back(kind);
        reply.headers_mut().insert(FALLBACK, HeaderValue::from_static("true"));
        Some((reply, source))
    }

    /// One attempt: the client has waited through the retries already.
    async fn ask_fallback_backend(&self, flight: &mut Flight<'_>) -> Option<(Response<Content>, usize)> {
        let index = flight.call.rule.fallback_backend.filter(|_| flight.request.body.is_some())?;
        let reply = flight.attempt(self.list.get(index)?).await.ok()?;
        (!is_failing_status(reply.status())).then_some((reply, index))
    }

    fn recall(&self, flight: &Flight<'_>) -> Option<Response<Content>> {
        self.stale.recall(flight.stale_key.as_ref()?, flight.call.rule.stale_for?, flight.now)
    }
}

fn fixed(fallback: &StaticReply) -> Response<Content> {
    let mut reply = Response::new(Content::Whole(fallback.body.clone()));
    *reply.status_mut() = fallback.status;
    *reply.headers_mut() = fallback.headers.clone();
    reply
}
