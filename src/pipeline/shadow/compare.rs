//! What would change for one request under the candidate.

use http::{HeaderMap, Method};

use super::{
    alike::{Checks, ask_the_same},
    replay::{IssuerChange, Need, Replayed, Verdict, replay},
    served::Served,
};
use crate::{access::RuleSet, envelope::ErrorKind, pipeline::Route};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Change {
    Same,
    WouldAdmit,
    WouldRefuse,
    Unknown,
}

impl Change {
    pub const ALL: [Self; 4] = [Self::Same, Self::WouldAdmit, Self::WouldRefuse, Self::Unknown];

    pub fn name(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::WouldAdmit => "would_admit",
            Self::WouldRefuse => "would_refuse",
            Self::Unknown => "unknown",
        }
    }
}

pub struct Compared<'c> {
    pub change: Change,
    pub candidate: Replayed<'c>,
}

impl Compared<'_> {
    pub fn need(&self) -> Option<Need> {
        match (self.change, &self.candidate.verdict) {
            (Change::Unknown, Verdict::Unknown(need)) => Some(*need),
            (Change::Unknown, _) => Some(Need::LiveDecision),
            _ => None,
        }
    }
}

/// Whether the candidate asks just what the live file asked of this request, so that the stages need not run again.
pub fn meets_same_rule(served: &Served, rules: &RuleSet, issuers: IssuerChange) -> bool {
    // The candidate might answer a preflight before it looks for a rule.
    let has_new_cors = rules.file.cors.is_some() && served.snapshot.rules.file.cors.is_none();
    let uri = served.head.uri().filter(|_| !(has_new_cors && served.method == Method::OPTIONS));
    uri.is_some_and(|uri| {
        let rule = rules.find(served.method.as_str(), uri.path());
        rule.is_ok_and(|rule| is_asked_the_same(served, Route { rules, rule }, uri.path(), issuers, Checks::All))
    })
}

/// `None` if the request cannot be put through the stages again.
pub fn compare<'c>(
    served: &Served,
    rules: &'c RuleSet,
    issuers: IssuerChange,
    spare: &mut HeaderMap,
) -> Option<Compared<'c>> {
    let candidate = replay(served, rules, issuers, spare)?;
    // A request that was cut short may still have brought all that its rule asks for.
    let was_admitted = was_admitted(served)
        .or_else(|| admits(&replay(served, &served.snapshot.rules, IssuerChange::None, spare)?.verdict));
    let has_live_body_check = served.recorded.more().was_body_checked;
    let checks = match candidate.verdict {
        Verdict::Unknown(Need::Body) if has_live_body_check => Checks::FromBodyOnward,
        _ => Checks::All,
    };
    let is_alike = |rule| is_asked_the_same(served, Route { rules, rule }, candidate.uri.path(), issuers, checks);
    let change = match (was_admitted, admits(&candidate.verdict)) {
        (Some(false), Some(true)) => Change::WouldAdmit,
        (Some(true), Some(false)) => Change::WouldRefuse,
        (Some(_), Some(_)) => Change::Same,
        _ if candidate.rule.is_some_and(is_alike) => Change::Same,
        _ => Change::Unknown,
    };
    Some(Compared { change, candidate })
}

/// Limits, outages and backends do not decide access. `None` if the request ended before its checks did.
fn was_admitted(Served { recorded, status, error, .. }: &Served) -> Option<bool> {
    let more = recorded.more();
    match *error {
        Some(kind) if more.was_denied_late => (kind != ErrorKind::Overloaded).then_some(false),
        // A body that declares no length is counted as it is forwarded.
        Some(ErrorKind::TooLarge) => Some(false),
        _ if recorded.has_passed => Some(true),
        _ if status.is_none() || more.was_body_unreadable => None,
        // The gateway answered in the backend's place, as it does a CORS preflight.
        None | Some(ErrorKind::ClientError(_)) => Some(true),
        Some(ErrorKind::RateLimited) => None,
        Some(kind) => (!kind.status().is_server_error()).then_some(false),
    }
}

fn admits(verdict: &Verdict) -> Option<bool> {
    match verdict {
        Verdict::Admitted(_) => Some(true),
        Verdict::Refused { .. } => Some(false),
        Verdict::Unknown(_) => None,
    }
}

fn is_asked_the_same(served: &Served, candidate: Route, path: &str, issuers: IssuerChange, checks: Checks) -> bool {
    let is_same_caller = match checks {
        Checks::All => issuers == IssuerChange::None || candidate.rule.requirements.issuers().is_none(),
        // By the time that the body is asked for, the token has been found to be what it was.
        Checks::FromBodyOnward => true,
    };
    let live = served.rule().filter(|_| is_same_caller).map(|rule| Route { rules: &served.snapshot.rules, rule });
    live.is_some_and(|live| ask_the_same(live, candidate, &served.method, path, checks))
}
