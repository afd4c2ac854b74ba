//! Serves a request, and hands over what it takes to decide that request again.

use std::{
    mem::take,
    sync::Arc,
    time::{Instant, SystemTime},
};

use http::{Method, StatusCode, Version};
use http_body::Body as _;

use super::{
    Shadow,
    head::Head,
    recorder::{Recorded, Recorder},
};
use crate::{
    access::CredentialKind,
    auth::Caller,
    config::model::Rule,
    envelope::{ErrorKind, Reply},
    pipeline::{self, Exchange, Pipeline, Principal, Snapshot, live::Live},
};

/// A request that has been answered, or whose client has left.
pub struct Served {
    /// Has the settings and the peer.
    pub pipeline: Pipeline,
    pub snapshot: Arc<Snapshot>,
    pub method: Method,
    pub version: Version,
    pub head: Head,
    pub length: BodyLength,
    pub began: Instant,
    pub time: SystemTime,
    pub recorded: Recorded,
    /// An index into the snapshot's rules.
    pub rule_index: Option<usize>,
    credential: Option<CredentialKind>,
    /// The tenant that the client named, once that was accepted.
    pub entered_tenant: Option<Box<str>>,
    /// `None` if the client left first.
    pub status: Option<StatusCode>,
    pub error: Option<ErrorKind>,
}

/// What a request's head says of its body.
#[derive(Clone, Copy)]
pub enum BodyLength {
    NoBody,
    Declared(u64),
    Undeclared,
}

impl Served {
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.head.size() + self.recorded.size()
    }

    pub fn rule(&self) -> Option<&Rule> {
        self.snapshot.rules.file.rules.get(self.rule_index?)
    }

    /// Whom the live request's credential stood for.
    pub fn caller(&self) -> Option<&Caller> {
        match self.credential? {
            CredentialKind::Token => Some(&self.recorded.token.as_ref()?.as_ref().ok()?.caller),
            CredentialKind::ApiKey => Some(&self.recorded.more().key.as_ref()?.as_ref().ok()?.caller),
            CredentialKind::Certificate => self.pipeline.parts().1.certificate.as_ref()?.caller.as_ref(),
        }
    }

    pub fn tenant(&self) -> Option<&str> {
        self.entered_tenant.as_deref().or_else(|| self.caller()?.identity.tenant_id.as_deref())
    }
}

impl Shadow {
    /// As [`pipeline::run`], for an exchange that no stage has seen.
    pub(in crate::pipeline) async fn serve(
        &self,
        pipeline: &Pipeline,
        live: &Live<'_>,
        snapshot: &Option<Arc<Snapshot>>,
        exchange: &mut Exchange<'_>,
    ) -> Reply {
        let recorder = Recorder { live, recorded: Default::default() };
        let length = match exchange.has_body {
            true => exchange.body.size_hint().exact().map_or(BodyLength::Undeclared, BodyLength::Declared),
            false => BodyLength::NoBody,
        };
        let head = Head::of(exchange);
        let serving = Serving { shadow: self, pipeline, snapshot, recorder: &recorder, head, length, exchange };
        pipeline::run(&recorder, serving.exchange).await
    }
}

/// Hands over when dropped, so that a request counts even if the client hangs up first.
struct Serving<'a, 'e> {
    shadow: &'a Shadow,
    pipeline: &'a Pipeline,
    snapshot: &'a Option<Arc<Snapshot>>,
    recorder: &'a Recorder<'a>,
    head: Head,
    length: BodyLength,
    exchange: &'a mut Exchange<'e>,
}

impl Drop for Serving<'_, '_> {
    fn drop(&mut self) {
        let Some(snapshot) = self.snapshot else { return self.shadow.dropped.inc() };
        let exchange = &*self.exchange;
        let has_entered_tenant = matches!(exchange.principal, Principal::Uncached(..));
        let served = Served {
            pipeline: self.pipeline.clone(),
            snapshot: snapshot.clone(),
            method: exchange.method.clone(),
            version: exchange.version,
            head: take(&mut self.head),
            length: self.length,
            began: exchange.began,
            time: exchange.time,
            recorded: take(&mut self.recorder.recorded.lock()),
            rule_index: exchange.route.and_then(|route| snapshot.rules.file.rules.element_offset(route.rule)),
            credential: exchange.principal.credential(),
            entered_tenant: has_entered_tenant.then(|| exchange.principal.tenant().map(Box::from)).flatten(),
            status: exchange.status,
            error: exchange.error,
        };
        if !self.shadow.queue.push(served.size(), served) {
            self.shadow.dropped.inc();
        }
    }
}
