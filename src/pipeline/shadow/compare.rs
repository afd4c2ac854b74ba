//! What would change for one request under the candidate.

use http::HeaderMap;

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
    let change = match (was_admitted, admits(&candidate.verdict)) {
        (Some(false), Some(true)) => Change::WouldAdmit,
        (Some(true), Some(false)) => Change::WouldRefuse,
        (Some(_), Some(_)) => Change::Same,
        _ if is_asked_the_same(served, rules, issuers, &candidate) => Change::Same,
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

fn is_asked_the_same(served: &Served, rules: &RuleSet, issuers: IssuerChange, candidate: &Replayed) -> bool {
    let Some((live_rule, rule)) = served.rule().zip(candidate.rule) else { return false };
    // By the time that the body is asked for, the token has been found to be what it was.
    let have_both_reached_body =
        matches!(candidate.verdict, Verdict::Unknown(Need::Body)) && served.recorded.more().was_body_checked;
    let checks = if have_both_reached_body { Checks::FromBodyOnward } else { Checks::All };
    let (live, path) = (Route { rules: &served.snapshot.rules, rule: live_rule }, candidate.uri.path());
    (issuers == IssuerChange::None || have_both_reached_body || rule.requirements.issuers().is_none())
        && ask_the_same(live, Route { rules, rule }, &served.method, path, checks)
}
