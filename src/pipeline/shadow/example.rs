//! One request that would be decided differently, as the admin API shows it. It has no credential, query or body.

use std::sync::Arc;

use http::StatusCode;
use serde::Serialize;

use super::{
    compare::Compared,
    replay::{Need, Verdict},
    served::Served,
};
use crate::{cut_text::cut, envelope::ErrorKind, pipeline::service::CLIENT_HUNG_UP, telemetry::timestamp};

/// Of any text that a client or an issuer chooses.
const MAX_TEXT_BYTES: usize = 256;

#[derive(Serialize)]
pub struct Example {
    time: String,
    trace_id: String,
    method: String,
    path: String,
    user_id: Option<String>,
    tenant_id: Option<String>,
    client_ip: String,
    live: Outcome,
    candidate: Option<CandidateOutcome>,
    needs: Option<&'static str>,
}

#[derive(Serialize)]
struct Outcome {
    status: u16,
    error_type: Option<&'static str>,
    route: Option<Arc<str>>,
}

#[derive(Serialize)]
struct CandidateOutcome {
    #[serde(flatten)]
    outcome: Outcome,
    denied_by: Option<String>,
}

impl Example {
    pub fn of(served: &Served, compared: &Compared) -> Self {
        let (replayed, text) = (&compared.candidate, |text: &str| cut(text, MAX_TEXT_BYTES).to_owned());
        let outcome = |status: StatusCode, error: Option<ErrorKind>| Outcome {
            status: status.as_u16(),
            error_type: error.map(ErrorKind::error_type),
            route: replayed.rule.map(|rule| rule.pattern.clone()),
        };
        Self {
            time: timestamp::to_the_millisecond(served.time),
            trace_id: text(replayed.trace_id.to_str().unwrap_or_default()),
            method: text(served.method.as_str()),
            path: text(replayed.uri.path()),
            user_id: served.caller().and_then(|caller| caller.identity.user_id.as_deref()).map(text),
            tenant_id: served.tenant().map(text),
            client_ip: replayed.client.as_str().into(),
            live: Outcome {
                status: served.status.map_or(CLIENT_HUNG_UP, u16::from),
                error_type: served.error.map(ErrorKind::error_type),
                route: served.rule().map(|rule| rule.pattern.clone()),
            },
            candidate: match &replayed.verdict {
                Verdict::Admitted(status) => {
                    Some(CandidateOutcome { outcome: outcome(*status, None), denied_by: None })
                }
                Verdict::Refused { kind, denied_by } => Some(CandidateOutcome {
                    outcome: outcome(kind.status(), Some(*kind)),
                    denied_by: denied_by.as_deref().map(text),
                }),
                Verdict::Unknown(_) => None,
            },
            needs: compared.need().map(Need::name),
        }
    }
}
