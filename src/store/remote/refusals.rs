//! Which writes one master refuses. A write that succeeds says nothing of the others, so only a probe ends a refusal.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use redis::{Arg, Cmd};
use tokio::sync::Notify;

use super::failure::FailureKind;
use crate::store::keys;

/// The keys that the gateway writes. Scripts write the first three.
const PREFIXES: [&str; 9] =
    ["ratelimit:", "quota:", "revoked:", "audit:", "rbac:", "routes:", "jwks:", "apikey:", "tenant:"];

/// How long a refused write counts if no probe is refused too. Before Redis 7 a probe sees little of the ACL.
const HOLD: Duration = Duration::from_secs(1);
const HOLD_FOR_ACL: Duration = Duration::from_secs(3);

/// A set of [`PREFIXES`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Prefixes(u16);

impl Prefixes {
    pub const NONE: Self = Self(0);
    pub const OF_SCRIPTS: Self = Self(0b111);
    pub const ALL: Self = Self(u16::MAX);

    pub fn of(key: &str) -> Self {
        PREFIXES.iter().position(|prefix| key.starts_with(prefix)).map_or(Self::NONE, |index| Self(1 << index))
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    fn covers(self, other: Self) -> bool {
        self.with(other) == self
    }
}

#[derive(Default)]
pub struct Refusals {
    state: Mutex<State>,
    /// Asks for a probe ahead of its turn.
    pub noticed: Notify,
}

#[derive(Default)]
struct State {
    /// What the latest probe found.
    probed: Prefixes,
    /// What was refused beyond that, and until when it counts.
    unconfirmed: Option<(Prefixes, Instant)>,
    /// Keys that the ACL forbade, at most one for each prefix. Probes check them until they are allowed.
    forbidden_keys: Vec<String>,
}

impl Refusals {
    pub fn any(&self) -> bool {
        let state = self.state.lock();
        state.probed != Prefixes::NONE || state.unconfirmed.is_some_and(|(_, until)| Instant::now() < until)
    }

    /// Whether a probe has shown that this key cannot be written.
    pub fn include(&self, key: &str) -> bool {
        let probed = self.state.lock().probed;
        probed != Prefixes::NONE && probed.covers(Prefixes::of(key))
    }

    /// Takes in a refused command, if it is a write.
    pub fn note(&self, command: &Cmd, kind: FailureKind) {
        let Some(key) = written_key(command) else { return };
        // An ACL written for the daily counts alone must keep working. Only the month's count is then held back.
        if kind == FailureKind::Acl && key.starts_with(keys::MONTHLY_QUOTA) {
            return;
        }
        let (mut state, prefix, now) = (self.state.lock(), Prefixes::of(key), Instant::now());
        if state.probed.covers(prefix) {
            return;
        }
        let is_acl = kind == FailureKind::Acl;
        if is_acl && state.forbidden_keys.iter().all(|known| Prefixes::of(known) != prefix) {
            state.forbidden_keys.push(key.to_owned());
        }
        let earlier =
            state.unconfirmed.filter(|(_, until)| now < *until).map_or(Prefixes::NONE, |(earlier, _)| earlier);
        state.unconfirmed = Some((earlier.with(prefix), now + if is_acl { HOLD_FOR_ACL } else { HOLD }));
        if !earlier.covers(prefix) {
            self.noticed.notify_one();
        }
    }

    pub fn forbidden_keys(&self) -> Vec<String> {
        self.state.lock().forbidden_keys.clone()
    }

    /// Takes in what a probe found, which also checked the keys in `checked`.
    pub fn set_probed(&self, found: Prefixes, checked: &[String]) {
        let mut state = self.state.lock();
        state.probed = found;
        state.unconfirmed.take_if(|(prefixes, _)| found.covers(*prefixes));
        state.forbidden_keys.retain(|key| found.covers(Prefixes::of(key)) || !checked.contains(key));
    }
}

fn written_key(command: &Cmd) -> Option<&str> {
    let word = |index| match command.args_iter().nth(index)? {
        Arg::Simple(word) => str::from_utf8(word).ok(),
        _ => None,
    };
    match word(0)? {
        "SET" | "DEL" | "HSET" | "XADD" | "EXPIRE" => word(1),
        "EVAL" | "EVALSHA" => word(3),
        _ => None,
    }
}
