//! Holds a request to its rule's requirements, fetching each fact when one first asks for it.

use std::sync::Arc;

use http_body::Body as _;

use super::{
    BodyUse, Exchange, Services, Stage, ask_authorizer,
    authenticate::{self, authenticate},
    exchange::Route,
    identify::{forward_permissions, identify},
    limit,
    request_body::{self, LateDenial},
};
use crate::{
    access::{
        Action, Admission, Answers, Decision, Facts, Input, Known, Permissions, Unmet, Upload, Verified,
        body::{Body, Start, StartReader},
    },
    envelope::{ErrorKind, Refusal, Reply},
    telemetry::Check,
};

pub struct Authorize<'s, V, S> {
    pub services: &'s V,
    pub inner: S,
}

/// The facts fetched so far.
#[derive(Default)]
struct Fetched {
    has_caller: bool,
    permissions: Option<Result<Arc<Permissions>, Refusal>>,
    start: Option<Start>,
    needs_fields: bool,
    answers: Answers,
}

impl<V: Services, S: Stage> Stage for Authorize<'_, V, S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let late = authorize(self.services, exchange).await?;
        let mut result = self.inner.run(exchange).await;
        if let (Some(moved), Ok(reply)) = (&exchange.moved_token, &mut result) {
            moved.complete(reply, exchange.credential_place);
        }
        // Whatever the backend made of the aborted request, the client is told why it was aborted.
        match late.and_then(LateDenial::take) {
            Some(denial) => {
                self.services.note_body(BodyUse::Denied);
                note_failed_condition(exchange, &denial.refusal);
                Err(exchange.deny(denial))
            }
            None => result,
        }
    }
}

async fn authorize<V: Services>(services: &V, exchange: &mut Exchange<'_>) -> Result<Option<LateDenial>, Refusal> {
    let (route, mut decision, mut fetched) = (exchange.route()?, Decision::default(), Fetched::default());
    if route.rule.rate_limits.iter().any(|limit| limit.count_refused) {
        Box::pin(limit::before_checks(services, exchange)).await?;
    }
    let guard = loop {
        let input = match decide(route, exchange, &mut decision, &fetched) {
            Ok(Admission { headers, read_by_rule, guard }) => {
                (exchange.headers_to_set, exchange.read_by_rule) = (headers.into(), read_by_rule);
                break guard;
            }
            Err(Unmet::Denied(denial)) => return Err(exchange.deny(*denial)),
            Err(Unmet::Needs(input)) => input,
        };
        match input {
            Input::Caller => {
                fetched.permissions = authenticate(services, exchange).await?.map(Ok);
                fetched.has_caller = true;
                identify(exchange, route);
            }
            Input::Permissions => fetched.permissions = Some(authenticate::permissions(services, exchange).await),
            Input::Answer(action) => {
                let answer = Box::pin(ask_authorizer::ask(services, exchange, action)).await?;
                fetched.answers.set(action, answer);
            }
            Input::ShortForm | Input::Body => {
                fetched.needs_fields |= input == Input::Body;
                if fetched.start.is_none() {
                    let reader = match input {
                        Input::Body => StartReader::new(&exchange.headers, exchange.body.size_hint().lower()),
                        _ => StartReader::whole(),
                    };
                    fetched.start = Some(Box::pin(request_body::read_start(services, exchange, reader)).await?);
                }
            }
        }
    };
    if route.rule.forward_permissions && V::FORWARDS && exchange.principal.caller().is_some() {
        let permissions = match fetched.permissions.take() {
            Some(known) => known,
            None => Box::pin(authenticate::permissions(services, exchange)).await,
        };
        forward_permissions(exchange, &*permissions.clone()?);
        fetched.permissions = Some(permissions);
    }
    exchange.permissions = fetched.permissions.and_then(Result::ok);
    if guard.is_some() {
        services.note_body(BodyUse::Guarded);
    }
    request_body::restore(&mut exchange.body, fetched.start, guard).map_err(|denial| {
        note_failed_condition(exchange, &denial.refusal);
        exchange.deny(denial)
    })
}

fn decide(
    route: Route,
    exchange: &mut Exchange,
    decision: &mut Decision,
    fetched: &Fetched,
) -> Result<Admission, Unmet> {
    let upload = match &fetched.start {
        Some(start) => Upload::Started(start),
        None if exchange.body.is_end_stream() => exchange.met_by_body.map_or(Upload::None, Upload::Gone),
        None => Upload::Unread(exchange.body.size_hint().exact()),
    };
    let start = fetched.start.as_ref().filter(|_| fetched.needs_fields);
    let body = start.map(|start| Body::read(start, &exchange.headers).map_err(Refusal::from));
    let caller = exchange.principal.caller().zip(exchange.principal.credential());
    let place = exchange.credential_place;
    let caller = caller.map(|(caller, credential)| Verified { identity: &caller.identity, credential, place });
    let uri = exchange.moved_token.as_ref().and_then(|moved| moved.uri.as_ref()).unwrap_or(exchange.uri);
    let facts = Facts {
        method: exchange.method,
        path: exchange.uri.path(),
        query: uri.query(),
        headers: &exchange.headers,
        client_ip: exchange.is_client_known.then(|| exchange.client.ip()),
        rbac_enabled: exchange.settings.rbac_enabled,
        caller: if fetched.has_caller { Known::Is(caller) } else { Known::NotYet },
        permissions: Known::of(&fetched.permissions, |permissions| &**permissions),
        action: Action::Sent,
        answers: fetched.answers,
        upload,
        body: match upload {
            Upload::None | Upload::Gone(_) => Known::Is(Body::EMPTY),
            Upload::Unread(_) | Upload::Started(_) => Known::of(&body, |body| body),
        },
    };
    decision.resume(route.rules, route.rule, &facts, &mut exchange.seen)
}

fn note_failed_condition(exchange: &mut Exchange, refusal: &Refusal) {
    if refusal.kind == ErrorKind::ConditionFailed {
        exchange.seen.conditions = Check::Failed;
    }
}
