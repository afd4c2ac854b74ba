//! One backend's circuits by scope, and which of them a request meets and counts for.

use super::circuit::{Circuit, Observed};
use super::gate::{Prober, Probing};
use super::table::{Evictable, Table};
use super::{Changes, Context, HealthSignals, Scope, Shut, Ticket, Verdict};
use crate::config::model::CircuitScope;
use crate::upstream::guard::{Millis, millis};

/// Of signed-in callers, and as many again of anonymous ones.
pub const MAX_CALLERS: usize = 20_000;
const MAX_TENANTS: usize = 20_000;
const MAX_RULES: usize = 50_000;
const SWEEP_INTERVAL: Millis = 10_000;
/// How long a probe keeps others waiting. It is shorter where they are other callers.
pub const PROBE_LIMIT: Millis = 30_000;
pub const SHARED_PROBE_LIMIT: Millis = 5000;
/// Beyond `connect_timeout`, for a name's look-up or an ID token.
const CONNECT_MARGIN: Millis = 1000;

/// A rule has one circuit that anonymous failures do not count for, and one for anonymous callers.
const SIGNED_IN: u64 = 0;
const ANONYMOUS: u64 = 1;

pub struct Scopes {
    pub backend: Circuit,
    rules: Table<Circuit>,
    tenants: Table<Circuit>,
    /// Signed-in callers, then anonymous ones, so that a flood of addresses crowds out no user.
    callers: [Table<Circuit>; 2],
    /// The one tenant that each failing user counts for within a rule.
    users: Table<CountedFor>,
    latest_serial: u64,
    next_sweep: Millis,
}

#[derive(Default)]
struct CountedFor {
    tenant: u64,
    until: Millis,
}

impl Evictable for CountedFor {
    fn last_use(&self, _: Millis) -> Option<Millis> {
        Some(self.until)
    }
}

impl Default for Scopes {
    fn default() -> Self {
        Self {
            backend: Circuit::default(),
            rules: Table::new(MAX_RULES),
            tenants: Table::new(MAX_TENANTS),
            callers: [Table::new(MAX_CALLERS), Table::new(MAX_CALLERS)],
            users: Table::new(MAX_CALLERS),
            latest_serial: 0,
            next_sweep: 0,
        }
    }
}

impl Scopes {
    /// The request becomes the probe of every open circuit in its way, or of none.
    pub fn admit(&mut self, context: &Context, health: HealthSignals, changes: &mut Changes) -> Result<Ticket, Shut> {
        let now = context.now;
        // Only a failure to connect could have opened it, and by now the probe would have met one.
        if context.is_scoped() && self.backend.gate.as_ref().is_some_and(|gate| gate.has_probe_outlasted(now)) {
            self.backend.close();
            changes.push((Scope::Backend, super::Change::Closed));
        }
        let probings = Scope::ALL.map(|scope| (scope, self.probing(scope, context, health)));
        let mut shut = self.shut_for_everyone(context, health);
        for (scope, probing) in probings {
            let gate = self.existing(scope, context).and_then(|circuit| circuit.gate.as_mut());
            if let Some(wait) = gate.and_then(|gate| gate.wait(probing, now)) {
                shut =
                    Some(shut.map_or(Shut { scope, wait }, |it| Shut {
                        scope: scope.max(it.scope),
                        wait: wait.max(it.wait),
                    }));
            }
        }
        shut.map_or(Ok(()), Err)?;
        self.latest_serial += 1;
        let mut ticket = Ticket { serial: self.latest_serial, probes: Default::default() };
        for (scope, probing) in probings {
            if let Some(gate) = self.existing(scope, context).and_then(|circuit| circuit.gate.as_mut()) {
                gate.begin_probe(ticket.serial, probing, now);
                ticket.probes[scope as usize] = true;
            }
        }
        Ok(ticket)
    }

    pub fn settle(&mut self, context: &Context, ticket: Ticket, verdict: Option<Verdict>, changes: &mut Changes) {
        let (Context { rule, who, now, .. }, latest_serial) = (*context, self.latest_serial);
        let mut settle = |scope: Scope, circuit: Option<&mut Circuit>, failed, member, may_probe: bool| {
            let probe = (may_probe && ticket.probes[scope as usize]).then_some(ticket.serial);
            // The backend's own circuit never lapses: it stays open until a probe closes it.
            let circuit = circuit.map(|it| if scope == Scope::Backend { it } else { it.refreshed(now) });
            let change = circuit.and_then(|it| it.settle(Observed { failed, member, probe, latest_serial }, context));
            changes.extend(change.map(|change| (scope, change)));
        };
        let counts_for_backend =
            |verdict| if context.is_scoped() { verdict == Verdict::Unreachable } else { verdict != Verdict::Served };
        settle(Scope::Backend, Some(&mut self.backend), verdict.map(counts_for_backend), None, true);
        if !context.is_scoped() {
            return;
        }
        if now >= self.next_sweep {
            self.sweep(now);
        }
        let failed = verdict.filter(|verdict| *verdict != Verdict::Unreachable).map(|it| it == Verdict::Failed);

        let (callers, key) = (&mut self.callers[usize::from(who.is_anonymous)], (rule, who.caller));
        let own = if failed == Some(true) { callers.entry(key, now) } else { callers.entries.get_mut(&key) };
        settle(Scope::Caller, own, failed, None, true);
        if who.has_tenant() {
            let circuit = self.tenants.entry((rule, who.tenant), now);
            settle(Scope::Tenant, circuit, failed, Some(who.caller), true);
        }

        let tenant = self.counted_tenant(context);
        if failed == Some(true)
            && !who.is_anonymous
            && let Some(entry) = self.users.entry((rule, who.user), now)
        {
            *entry = CountedFor { tenant, until: context.failure_lapses() };
        }
        let (own, other) = if who.is_anonymous { (ANONYMOUS, SIGNED_IN) } else { (SIGNED_IN, ANONYMOUS) };
        settle(Scope::Rule, self.rules.entry((rule, own), now), failed, Some(tenant), true);
        if !who.is_anonymous || failed == Some(false) {
            let circuit = self.rules.entries.get_mut(&(rule, other));
            settle(Scope::Rule, circuit, failed, Some(tenant), false);
        }
    }

    /// How many circuits of each narrower scope are refusing requests.
    pub fn count_refusing(&self, recovered: Millis, now: Millis) -> [usize; 3] {
        let refuses = |circuit: &Circuit| circuit.gate.as_ref().is_some_and(|gate| gate.is_refusing(recovered, now));
        let count = |table: &Table<Circuit>| table.entries.values().filter(|circuit| refuses(circuit)).count();
        let rules = self.rules.entries.iter().filter(|(_, circuit)| refuses(circuit)).map(|((rule, _), _)| rule);
        [self.callers.iter().map(count).sum(), count(&self.tenants), rules.collect::<foldhash::HashSet<_>>().len()]
    }

    #[cfg(test)]
    pub fn callers_with_state(&self) -> usize {
        self.callers.iter().map(|table| table.entries.len()).sum()
    }

    /// An anonymous caller is refused by the circuit of the signed-in ones too, but is never its probe.
    fn shut_for_everyone(&self, context: &Context, health: HealthSignals) -> Option<Shut> {
        let circuit = self.rules.entries.get(&(context.rule, SIGNED_IN)).filter(|_| context.who.is_anonymous)?;
        let wait = circuit.gate.as_ref()?.time_to_due(health.recovered, context.now)?;
        Some(Shut { scope: Scope::Rule, wait })
    }

    fn existing(&mut self, scope: Scope, &Context { rule, who, now, .. }: &Context) -> Option<&mut Circuit> {
        let circuit = match scope {
            Scope::Caller => self.callers[usize::from(who.is_anonymous)].entries.get_mut(&(rule, who.caller)),
            Scope::Tenant => self.tenants.entries.get_mut(&(rule, who.tenant)),
            Scope::Rule => self.rules.entries.get_mut(&(rule, if who.is_anonymous { ANONYMOUS } else { SIGNED_IN })),
            Scope::Backend => return Some(&mut self.backend),
        };
        circuit.map(|circuit| circuit.refreshed(now))
    }

    fn probing(&self, scope: Scope, context: &Context, health: HealthSignals) -> Probing {
        let (member, limit) = match (scope, context.limits.scope) {
            (Scope::Caller, _) | (_, CircuitScope::Backend) => (None, PROBE_LIMIT),
            (Scope::Tenant, _) => (Some(context.who.caller), SHARED_PROBE_LIMIT),
            (Scope::Rule, _) => (Some(self.counted_tenant(context)), SHARED_PROBE_LIMIT),
            (Scope::Backend, _) => (Some(context.who.user), millis(context.connect_timeout) + CONNECT_MARGIN),
        };
        let prober = member.map(|member| Prober { member, user: context.who.user });
        Probing { prober, limit, recovered: health.for_scope(scope, context.limits) }
    }

    fn counted_tenant(&self, &Context { rule, who, now, .. }: &Context) -> u64 {
        let counted = self.users.entries.get(&(rule, who.user)).filter(|counted| now < counted.until);
        counted.map_or(who.tenant, |counted| counted.tenant)
    }

    #[cold]
    fn sweep(&mut self, now: Millis) {
        self.next_sweep = now + SWEEP_INTERVAL;
        self.callers.iter_mut().for_each(|table| table.retain(|circuit| now < circuit.lapses));
        self.users.retain(|counted| now < counted.until);
    }
}
