mod probes;
mod scopes;
mod thresholds;

use super::scopes::{MAX_CALLERS, PROBE_LIMIT, SHARED_PROBE_LIMIT};
use super::*;

const OPEN_FOR: Millis = 500;

/// One backend's circuits on a clock of their own, with the thresholds 3 in a row or half of 10.
struct Bench {
    circuits: Circuits,
    limits: CircuitBreaker,
    health: HealthSignals,
    now: Millis,
}

fn user(user: impl std::hash::Hash, tenant: impl ToString) -> RequesterIds {
    RequesterIds::signed_in(user, Some(&tenant.to_string()))
}

fn address(id: u64) -> RequesterIds {
    RequesterIds { caller: id, user: id, tenant: id, is_anonymous: true }
}

impl Bench {
    fn new(scope: CircuitScope) -> Self {
        let (window, open_for) = (Duration::from_secs(1), Duration::from_millis(OPEN_FOR));
        let limits =
            CircuitBreaker { consecutive_failures: 3, failure_ratio: 0.5, min_requests: 10, window, open_for, scope };
        Self { circuits: Circuits::default(), limits, health: HealthSignals::default(), now: 1 }
    }

    fn scoped() -> Self {
        Self::new(CircuitScope::Caller)
    }

    /// Tenants 0 to 4 have failed the rule once each, and its probe is due.
    fn with_rule_due() -> Self {
        let mut bench = Self::scoped();
        (0..5).for_each(|n| bench.play(user(n, n), "x"));
        assert_eq!(bench.shut(user(9, 9)), Some(Scope::Rule));
        bench.now += OPEN_FOR;
        bench
    }

    fn context(&self, who: RequesterIds) -> Context<'_> {
        Context { limits: &self.limits, connect_timeout: Duration::from_secs(1), rule: 1, who, now: self.now }
    }

    fn admit(&self, who: RequesterIds) -> Result<Ticket, Shut> {
        self.circuits.admit(&self.context(who), || self.health).0
    }

    fn settle(&self, who: RequesterIds, ticket: Ticket, verdict: Option<Verdict>) -> Changes {
        self.circuits.settle(&self.context(who), ticket, verdict)
    }

    /// `x` is a failure, `!` a failure to connect, and `.` a success. A refused request is passed over.
    fn play(&self, who: RequesterIds, results: &str) {
        for result in results.chars() {
            let verdict = [Verdict::Failed, Verdict::Unreachable, Verdict::Served]["x!.".find(result).unwrap()];
            self.admit(who).map(|ticket| self.settle(who, ticket, Some(verdict))).ok();
        }
    }

    fn shut(&self, who: RequesterIds) -> Option<Scope> {
        self.admit(who).map(|ticket| assert!(!ticket.is_probe())).err().map(|shut| shut.scope)
    }

    fn open(&self) -> [usize; 4] {
        self.circuits.count_open(self.health, self.now)
    }
}
