//! Takes a described request through the gateway's decisions, noting each.

use std::collections::BTreeMap;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN};
use http::{HeaderMap, Method};
use serde::Serialize;

use super::describe::{backend_name, target, title};
use super::pretend::{self, Caller};
use super::{Request, headers, own_paths};
use crate::access::conditions::{self, BodyKind, Facts, Finding};
use crate::access::{check_permissions, check_request_line};
use crate::config::model::{RouteFile, Rule, Segment, Target};
use crate::envelope::{ErrorKind, Refusal};
use crate::routing::{self, Destination, Match, RoutingFacts, Table};

#[derive(Debug, Default, Serialize)]
pub struct Explanation {
    /// 200 for a request that is forwarded.
    pub status: u16,
    pub error_type: Option<&'static str>,
    pub reason: Option<String>,
    /// The pattern of the rule chosen.
    pub route: Option<String>,
    pub backend: Option<String>,
    pub routing_rule: Option<String>,
    /// The other rules that match.
    pub beaten: Vec<String>,
    pub steps: Vec<Step>,
    pub forwarded: Option<Forwarded>,
    /// The index of the rule chosen.
    #[serde(skip)]
    pub rule: Option<usize>,
}

#[derive(Debug, Serialize)]
pub struct Step {
    pub check: &'static str,
    pub result: Verdict,
    pub detail: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Pass,
    Fail,
    Note,
}

#[derive(Debug, Serialize)]
pub struct Forwarded {
    /// With the backend's prefix and the query.
    pub path: String,
    /// Less those made anew for each request: `Host`, `X-Forwarded-*` and the trace id.
    pub headers: BTreeMap<String, String>,
}

pub fn explain(file: &RouteFile, table: &Table, request: &Request) -> Explanation {
    let mut run = DryRun {
        file,
        table,
        request,
        headers: headers::admitted(request),
        stage: "route",
        notes: Explanation::default(),
    };
    match run.decide() {
        Ok(status) => Explanation { status, ..run.notes },
        Err(Refusal { kind, reason }) => {
            if run.notes.steps.iter().all(|step| step.result != Verdict::Fail) {
                run.note(Verdict::Fail, reason.to_string());
            }
            Explanation {
                status: kind.status().as_u16(),
                error_type: Some(kind.error_type()),
                reason: Some(reason.into()),
                ..run.notes
            }
        }
    }
}

struct DryRun<'a> {
    file: &'a RouteFile,
    table: &'a Table,
    request: &'a Request,
    headers: HeaderMap,
    stage: &'static str,
    notes: Explanation,
}

impl<'a> DryRun<'a> {
    fn note(&mut self, result: Verdict, detail: String) {
        self.notes.steps.push(Step { check: self.stage, result, detail });
    }

    fn decide(&mut self) -> Result<u16, Refusal> {
        if let Some(status) = self.answered_by_gateway() {
            return Ok(status);
        }
        check_request_line(&self.request.method, &self.request.target)?;
        let (rule, matched) = self.find_rule()?;

        self.stage = "authentication";
        let caller = pretend::caller(rule, &self.headers, self.request)?;
        self.note(
            Verdict::Pass,
            caller.as_ref().map_or_else(|| "the route is public".into(), |caller| caller.description.clone()),
        );
        if let Some(caller) = caller.as_ref().filter(|_| !rule.required_permissions.is_empty()) {
            self.check_permissions(rule, caller)?;
        }
        headers::identify(&mut self.headers, self.request, rule, caller.as_ref());
        self.check_conditions(rule, &matched, caller.as_ref())?;

        self.stage = "limit";
        if let Some(limit) = rule.rate_limit {
            let per = format!("{:?}", limit.per).to_lowercase();
            self.note(
                Verdict::Note,
                format!(
                    "{} in {} s for each {per}, burst {}; not counted in a dry run",
                    limit.rate,
                    limit.window.as_secs(),
                    limit.burst
                ),
            );
        }
        let destination = self.pick_backend(rule, caller.as_ref())?;
        self.stage = "body";
        if self.request.body.as_ref().is_some_and(|body| body.len() as u64 > rule.max_body_bytes) {
            return Err(ErrorKind::TooLarge.into());
        }
        self.notes.backend = Some(backend_name(self.file, destination.backend).into());
        self.notes.forwarded = Some(self.forwarded(rule, &destination));
        Ok(200)
    }

    fn answered_by_gateway(&mut self) -> Option<u16> {
        let literals: Vec<_> =
            self.request.target.path().split('/').skip(1).map(|segment| Segment::Literal(segment.into())).collect();
        if let Some((path, when)) = own_paths::hiding(&literals) {
            self.note(Verdict::Note, format!("the gateway answers {path} itself, {when}"));
            if when == own_paths::ALWAYS {
                return Some(200);
            }
        }
        let is_preflight = self.request.method == Method::OPTIONS
            && self.headers.contains_key(ORIGIN)
            && self.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD);
        (is_preflight && self.file.cors.is_some()).then(|| {
            self.note(Verdict::Note, "the gateway answers a CORS preflight itself, without authentication".into());
            204
        })
    }

    fn find_rule(&mut self) -> Result<(&'a Rule, Match<'a>), Refusal> {
        let Request { method, target, .. } = self.request;
        let matched = self.table.find(method, target.path())?;
        let rule = self.file.rules.get(matched.rule).ok_or(ErrorKind::Internal)?;
        self.notes.rule = Some(matched.rule);
        self.notes.route = Some(rule.pattern.to_string());
        self.note(Verdict::Pass, title(rule));
        let others = self.table.candidates(method, target.path()).into_iter().skip(1);
        for other in others.filter_map(|index| self.file.rules.get(index)) {
            self.notes.beaten.push(other.pattern.to_string());
            self.note(Verdict::Note, format!("more specific than {}", title(other)));
        }
        Ok((rule, matched))
    }

    fn check_permissions(&mut self, rule: &Rule, caller: &Caller) -> Result<(), Refusal> {
        self.stage = "permission";
        let result = check_permissions(rule, &caller.permissions);
        let held = listed(caller.permissions.iter().map(String::from).collect());
        self.note(
            verdict(result.is_ok()),
            format!("needs {}; the caller has {held}", rule.required_permissions.join(", ")),
        );
        result
    }

    fn check_conditions(&mut self, rule: &Rule, matched: &Match, caller: Option<&Caller>) -> Result<(), Refusal> {
        self.stage = "condition";
        let body = self.body_for_conditions(rule)?;
        let identity = caller.map(|caller| &caller.identity);
        let facts = Facts { identity, matched, query: self.request.target.query(), headers: &self.headers, body };
        let (findings, result) = (conditions::findings(rule, &facts), conditions::check(rule, &facts));
        for Finding { condition, holds, found, placeholders } in findings {
            let values =
                if placeholders.is_empty() { String::new() } else { format!(", here {}", placeholders.join(", ")) };
            self.note(
                verdict(holds),
                format!("{} must be {}{values}; found {}", condition.name, condition.written, listed(found)),
            );
        }
        result
    }

    fn body_for_conditions(&self, rule: &Rule) -> Result<Option<&'a [u8]>, Refusal> {
        let Some(body) = self.request.body.as_deref().filter(|body| !body.is_empty() && conditions::reads_body(rule))
        else {
            return Ok(None);
        };
        let is_read = conditions::body_kind(&self.headers) != BodyKind::Sniff
            || conditions::opens_with_brace(body.as_bytes()) != Some(false);
        match is_read {
            _ if conditions::is_compressed(&self.headers) => Err(ErrorKind::UnsupportedEncoding.into()),
            true if body.len() > conditions::MAX_BODY => Err(ErrorKind::TooLarge.into()),
            _ => Ok(is_read.then_some(body.as_bytes())),
        }
    }

    fn pick_backend(&mut self, rule: &Rule, caller: Option<&Caller>) -> Result<Destination<'a, 'a>, Refusal> {
        self.stage = "backend";
        let (uri, headers) = (&self.request.target, &self.headers);
        let tenant = caller.and_then(|caller| caller.identity.tenant_id.as_deref());
        let host = headers.get(HOST).and_then(|host| host.to_str().ok());
        let caller = caller.map_or(headers::CLIENT_ADDRESS, |caller| &caller.key);
        let facts = RoutingFacts { path: uri.path(), query: uri.query(), headers, host, tenant, caller };
        let Destination { backend, routing_rule, path } = routing::destination(self.file, rule, &facts)?;
        let (name, path) = (backend_name(self.file, backend), path.into_owned().into());
        let routed = self.file.routing.rules.iter().find(|routed| Some(&*routed.id) == routing_rule);
        let mut detail = name.to_owned();
        if let split @ Some(Target::Split(_)) = routed.map(|routed| &routed.target).or(rule.target.as_ref()) {
            detail += &format!(", this caller's side of {}", target(self.file, split));
        }
        if let Some(id) = routing_rule {
            detail += &format!(", by the routing rule {id:?}");
        }
        self.note(Verdict::Pass, detail);
        self.notes.routing_rule = routing_rule.map(String::from);
        Ok(Destination { backend, routing_rule, path })
    }

    fn forwarded(&self, rule: &Rule, destination: &Destination) -> Forwarded {
        let headers = headers::forwarded(self.headers.clone(), rule, backend_name(self.file, destination.backend));
        let url = self.file.backends.get(destination.backend).and_then(|backend| backend.urls.first());
        let prefix = url.map_or("", |url| url.path().trim_end_matches('/'));
        let query = self.request.target.query().map(|query| format!("?{query}")).unwrap_or_default();
        Forwarded { path: format!("{prefix}{}{query}", destination.path), headers }
    }
}

fn verdict(passed: bool) -> Verdict {
    if passed { Verdict::Pass } else { Verdict::Fail }
}

fn listed(items: Vec<String>) -> String {
    if items.is_empty() { "none".into() } else { items.join(", ") }
}
