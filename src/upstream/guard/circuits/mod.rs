//! The circuit breaker. A failure that a request can provoke counts first for its own caller, and for a tenant or a
//! rule only when many callers agree, so that nobody can open a circuit for another.

mod circuit;
mod counts;
mod gate;
mod members;
mod scopes;
mod table;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use self::scopes::Scopes;
use super::{Millis, millis};
use crate::config::model::{CircuitBreaker, CircuitScope};
use crate::requester::RequesterIds;

/// A failure is recent for `window` or `open_for`, and at least this long, so that slow failures still form a streak.
const SHORTEST_MEMORY: Millis = 60_000;

/// One backend's circuits. The thresholds come with each call, so that a reload can change them.
#[derive(Default)]
pub struct Circuits {
    scopes: Mutex<Scopes>,
    /// These two let a request in without the lock while no circuit is open.
    is_backend_open: AtomicBool,
    others_closed_from: AtomicU64,
}

/// From the narrowest to the widest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Caller,
    Tenant,
    Rule,
    Backend,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Opened,
    Closed,
}

pub type Changes = Vec<(Scope, Change)>;

/// How a request ended, after its retries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Served,
    /// In a way that the request itself may have caused.
    Failed,
    /// The backend never saw it.
    Unreachable,
}

/// One request at one moment.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub limits: &'a CircuitBreaker,
    pub connect_timeout: Duration,
    /// See `Rule::fingerprint`.
    pub rule: u64,
    pub who: RequesterIds,
    pub now: Millis,
}

/// When a health check last passed, and when one last passed after failing; 0 for never.
#[derive(Clone, Copy, Default)]
pub struct HealthSignals {
    pub passed: Millis,
    pub recovered: Millis,
}

/// Permission to send one request. It must come back to [`Circuits::settle`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Ticket {
    serial: u64,
    /// By [`Scope`].
    probes: [bool; 4],
}

/// The widest open circuit in a request's way, and the longest wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shut {
    pub scope: Scope,
    pub wait: Millis,
}

impl Circuits {
    pub fn admit(&self, context: &Context, health: impl FnOnce() -> HealthSignals) -> (Result<Ticket, Shut>, Changes) {
        let mut changes = Changes::new();
        if !self.is_backend_open() && context.now >= self.others_closed_from.load(Relaxed) {
            return (Ok(Ticket::default()), changes);
        }
        let mut scopes = self.scopes.lock();
        let ticket = scopes.admit(context, health(), &mut changes);
        self.is_backend_open.store(scopes.backend.gate.is_some(), Relaxed);
        (ticket, changes)
    }

    /// With no verdict, as when the client has hung up, the request is not counted.
    pub fn settle(&self, context: &Context, ticket: Ticket, verdict: Option<Verdict>) -> Changes {
        let (mut scopes, mut changes) = (self.scopes.lock(), Changes::new());
        scopes.settle(context, ticket, verdict, &mut changes);
        if ticket.is_probe() || !changes.is_empty() {
            self.is_backend_open.store(scopes.backend.gate.is_some(), Relaxed);
            self.others_closed_from.fetch_max(context.gate_lapses(), Relaxed);
        }
        changes
    }

    pub fn is_backend_open(&self) -> bool {
        self.is_backend_open.load(Relaxed)
    }

    /// Of the circuit of the whole backend.
    pub fn state(&self, limits: &CircuitBreaker, health: HealthSignals, now: Millis) -> &'static str {
        match &self.scopes.lock().backend.gate {
            None => "closed",
            Some(gate) if gate.is_refusing(health.for_scope(Scope::Backend, limits), now) => "open",
            Some(_) => "half_open",
        }
    }

    /// By [`Scope`]. The backend's own circuit counts until it closes, and the others until their probe is due.
    pub fn count_open(&self, health: HealthSignals, now: Millis) -> [usize; 4] {
        let may_be_open = now < self.others_closed_from.load(Relaxed);
        let [callers, tenants, rules] =
            if may_be_open { self.scopes.lock().count_refusing(health.recovered, now) } else { [0; 3] };
        [callers, tenants, rules, self.is_backend_open().into()]
    }
}

impl Scope {
    pub const ALL: [Self; 4] = [Self::Caller, Self::Tenant, Self::Rule, Self::Backend];

    pub fn name(self) -> &'static str {
        ["caller", "tenant", "rule", "backend"][self as usize]
    }
}

impl Ticket {
    pub fn is_probe(self) -> bool {
        self.probes.contains(&true)
    }
}

impl Context<'_> {
    fn is_scoped(&self) -> bool {
        self.limits.scope == CircuitScope::Caller
    }

    fn failure_lapses(&self) -> Millis {
        self.now + millis(self.limits.window.max(self.limits.open_for)).max(SHORTEST_MEMORY)
    }

    fn gate_lapses(&self) -> Millis {
        self.failure_lapses() + millis(self.limits.open_for)
    }
}

impl HealthSignals {
    /// Any check that passes shows that the backend can be reached. Only a recovery speaks against other failures.
    fn for_scope(self, scope: Scope, limits: &CircuitBreaker) -> Millis {
        if scope == Scope::Backend && limits.scope == CircuitScope::Caller { self.passed } else { self.recovered }
    }
}
