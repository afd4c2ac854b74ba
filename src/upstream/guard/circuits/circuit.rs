//! One circuit of any scope: closed and counting, or open.

use super::counts::Counts;
use super::gate::{Gate, Prober};
use super::members::Members;
use super::table::Evictable;
use super::{Change, Context};
use crate::upstream::guard::{Millis, millis};

#[derive(Default)]
pub struct Circuit {
    counts: Counts,
    /// Empty where all results count together.
    members: Members,
    /// `Some` while the circuit is open.
    pub gate: Option<Box<Gate>>,
    /// When its failures, and its gate, are forgotten; 0 if it has none.
    pub lapses: Millis,
    used: Millis,
}

/// One request's result, as one circuit sees it.
#[derive(Clone, Copy)]
pub struct Observed {
    /// `None` if the request says nothing about this circuit.
    pub failed: Option<bool>,
    /// `None` where all results count together.
    pub member: Option<u64>,
    /// Its serial number, if the request was this circuit's probe.
    pub probe: Option<u64>,
    /// The highest serial number given out so far.
    pub latest_serial: u64,
}

impl Circuit {
    pub fn settle(&mut self, seen: Observed, context: &Context) -> Option<Change> {
        let Context { limits, now, .. } = *context;
        self.used = now;
        let Some(gate) = &mut self.gate else { return self.count(seen, context) };
        // A request that was sent before the circuit opened decides nothing.
        let serial = seen.probe.filter(|serial| gate.awaits(*serial))?;
        gate.end_probe(serial);
        match (seen.failed, seen.member.map(|member| Prober { member, user: context.who.user })) {
            (None, _) => {}
            (Some(false), _) => {
                self.close();
                return Some(Change::Closed);
            }
            (Some(true), Some(prober)) if !gate.count_failed_probe(prober, millis(limits.open_for), now) => {
                self.lapses = context.gate_lapses();
            }
            (Some(true), _) => return Some(self.open(seen, context)),
        }
        None
    }

    pub fn close(&mut self) {
        (self.counts, self.gate, self.lapses) = Default::default();
        self.members.forget_failures();
    }

    /// Forgets failures that are no longer recent, and a gate that nobody has come to probe.
    pub fn refreshed(&mut self, now: Millis) -> &mut Self {
        if (1..=now).contains(&self.lapses) {
            self.close();
        }
        self
    }

    fn count(&mut self, seen: Observed, context: &Context) -> Option<Change> {
        let (failed, Context { limits, now, .. }) = (seen.failed?, *context);
        self.counts.add(failed, limits, now);
        if failed {
            self.lapses = context.failure_lapses();
        }
        if let Some(member) = seen.member {
            self.members.add(member, failed.then_some(self.lapses), limits, now);
        }
        let opens = match seen.member {
            Some(_) => failed && self.members.agree(self.counts.totals(limits, now), limits, now),
            None => now < self.lapses && self.counts.totals(limits, now).reach(limits),
        };
        opens.then(|| self.open(seen, context))
    }

    fn open(&mut self, seen: Observed, context: &Context) -> Change {
        self.gate = Some(Box::new(Gate::new(context.now, millis(context.limits.open_for), seen.latest_serial)));
        self.lapses = context.gate_lapses();
        Change::Opened
    }
}

impl Evictable for Circuit {
    fn last_use(&self, now: Millis) -> Option<Millis> {
        (self.gate.is_none() || now >= self.lapses).then_some(self.used)
    }
}
