//! A rule's `cache` and `stale_for`: answers reads from copies, keeps replies, and drops copies after writes.

use std::{sync::LazyLock, time::Instant};

use http::{Method, header::UPGRADE};
use http_body::Body as _;
use prometheus::IntCounter;

use super::{Exchange, Route, live::Live};
use crate::{
    access::CredentialKind,
    cache::{Fetch, Handling, LookUp, PathId, Purges, Read, ReplySource},
    envelope::{ErrorKind, Refusal, Reply},
    telemetry::metrics::METRICS,
};

/// A request waits again if the fetch was abandoned or purged, or brought another variant.
const MAX_WAITS: usize = 3;

static COUNTS: LazyLock<[IntCounter; 5]> =
    LazyLock::new(|| Handling::NAMES.map(|name| METRICS.reply_cache.with_label_values(&[name])));

impl Live<'_> {
    pub(super) async fn forward_through_cache(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        let is_plain_read = matches!(*exchange.method, Method::GET | Method::HEAD)
            && exchange.body.is_end_stream()
            && !exchange.headers.contains_key(UPGRADE);
        let (mut reply, handling) = match rule.keeps_replies() && is_plain_read {
            true => self.read(exchange).await?,
            false => (Box::pin(self.pass_by(exchange)).await?, Handling::Bypass),
        };
        if rule.cache.is_some() {
            handling.show(reply.headers_mut());
            COUNTS[handling.index()].inc();
        }
        Ok(reply)
    }

    async fn read(&self, exchange: &mut Exchange<'_>) -> Result<(Reply, Handling), Refusal> {
        let (Route { rules, rule }, snapshot) = (exchange.route()?, self.snapshot.ok_or(ErrorKind::Internal)?);
        let index = exchange.backend.ok_or(ErrorKind::Internal)?;
        let backend = rules.file.backends.get(index).ok_or(ErrorKind::Internal)?;
        let span = rule.cache.map(|_| exchange.trace.child("cache"));
        let (mut waits, mut may_wait) = (0, true);
        let (reply, handling) = loop {
            let read = Read {
                rule,
                method: exchange.method,
                uri: exchange.uri_without_token(),
                target: exchange.target.as_ref().map_or("", |target| target.path_and_query.as_str()),
                headers: &exchange.headers,
                backend: &backend.name,
                addresses: snapshot.backends.url_hash(index),
                caller: exchange.requester(),
                has_verified_token: exchange.principal.credential() == Some(CredentialKind::Token),
                read_by_rule: exchange.read_by_rule.as_deref().unwrap_or_default(),
            };
            let now = Instant::now();
            match self.gateway.replies.look_up(&read, now, may_wait && waits < MAX_WAITS) {
                LookUp::Hit(reply) => {
                    exchange.reply_source = ReplySource::Kept;
                    break (reply, if waits == 0 { Handling::Hit } else { Handling::Collapsed });
                }
                LookUp::Wait(waiting) => {
                    let ended = tokio::time::timeout(rule.timeout.unwrap_or(backend.timeout), waiting.until_ended());
                    (waits, may_wait) = (waits + 1, Box::pin(ended).await == Ok(true));
                    exchange.waited += now.elapsed();
                }
                LookUp::Fetch(fetch) => break Box::pin(self.fetch(exchange, fetch)).await?,
                LookUp::NoCopy => {
                    return Err(Refusal::new(
                        ErrorKind::Timeout,
                        "The request says only-if-cached, and there is no copy.",
                    ));
                }
            }
        };
        span.inspect(|span| span.attribute("gateway.cache", Handling::NAMES[handling.index()]));
        Ok((reply, handling))
    }

    async fn fetch(&self, exchange: &mut Exchange<'_>, fetch: Box<Fetch<'_>>) -> Result<(Reply, Handling), Refusal> {
        fetch.set_conditions(&mut exchange.headers);
        let reply = match self.send_with_mirror(exchange, Some(&fetch)).await {
            Ok(reply) => reply,
            Err(refusal) => {
                fetch.fail();
                return Err(refusal);
            }
        };
        let (reply, handling) = fetch.finish(reply, exchange.reply_source, Instant::now());
        if handling == Handling::Revalidated {
            exchange.reply_source = ReplySource::Kept;
        }
        Ok((reply, handling))
    }

    async fn pass_by(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let path = exchange.writes_to_cached_path().then(|| PathId::of(exchange.uri.path()));
        let mut write = Write { purges: &self.gateway.replies.purges, path };
        let result = self.send_with_mirror(exchange, None).await;
        let has_failed = match &result {
            Ok(reply) => reply.status().as_u16() >= 400,
            Err(_) => !exchange.is_in_doubt,
        };
        write.path.take_if(|_| has_failed);
        result
    }
}

/// Drops the path's copies when dropped itself. So does a write whose client hung up, since it may have succeeded.
struct Write<'a> {
    purges: &'a Purges,
    path: Option<PathId>,
}

impl Drop for Write<'_> {
    fn drop(&mut self) {
        if let Some(path) = self.path {
            self.purges.drop_path(path, Instant::now());
            self.purges.await_announcement([path]);
        }
    }
}
