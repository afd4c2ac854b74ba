//! An open circuit: how long it refuses, and who may probe it.

use smallvec::SmallVec;

use super::members::DISCOUNTED;
use crate::upstream::guard::Millis;

/// The wait that a request is told of while another one probes. A member whose probe came to nothing waits as long.
const TURN: Millis = 1000;

pub struct Gate {
    opened: Millis,
    due: Millis,
    /// Probes with a higher serial number are this opening's.
    after_serial: u64,
    probe: Option<Probe>,
    /// Members that may not probe yet: until when, and whether their probe failed.
    waiting: SmallVec<[(u64, Millis, bool); DISCOUNTED + 1]>,
}

#[derive(Clone, Copy)]
struct Probe {
    serial: u64,
    member: u64,
    expires: Millis,
}

/// How one circuit is probed.
#[derive(Clone, Copy)]
pub struct Probing {
    /// `None` where it does not matter who probes.
    pub member: Option<u64>,
    /// A probe that has not ended by then (a slow upload, say) gives way to another.
    pub limit: Millis,
    /// A health check passed at this time, which makes a circuit that opened earlier due.
    pub recovered: Millis,
}

impl Gate {
    pub fn new(now: Millis, open_for: Millis, after_serial: u64) -> Self {
        Self { opened: now, due: now + open_for, after_serial, probe: None, waiting: SmallVec::new() }
    }

    /// How long a request must wait; `None` if it may go as the probe.
    pub fn wait(&mut self, Probing { member, recovered, .. }: Probing, now: Millis) -> Option<Millis> {
        if let Some(probe) = self.probe.filter(|probe| now >= probe.expires) {
            self.abandon(probe.serial, now);
        }
        if recovered > self.opened {
            (self.opened, self.due) = (recovered, 0);
            self.waiting.clear();
        }
        self.waiting.retain(|(_, until, _)| now < *until);
        let own_turn = self.waiting.iter().filter(|(id, ..)| Some(*id) == member).map(|(_, until, _)| *until).max();
        let until = self.due.max(own_turn.unwrap_or(0));
        if now < until { Some(until - now) } else { self.probe.map(|_| TURN) }
    }

    pub fn begin_probe(&mut self, serial: u64, Probing { member, limit, .. }: Probing, now: Millis) {
        self.probe = Some(Probe { serial, member: member.unwrap_or_default(), expires: now + limit });
    }

    /// Whether the probe with this number began since the circuit last opened.
    pub fn awaits(&self, serial: u64) -> bool {
        serial > self.after_serial
    }

    pub fn has_probe_outlasted(&self, now: Millis) -> bool {
        self.probe.is_some_and(|probe| now >= probe.expires)
    }

    /// The probe brought no result. Its member stands back, so that it cannot keep the others from probing.
    pub fn abandon(&mut self, serial: u64, now: Millis) {
        if let Some(probe) = self.probe.take_if(|probe| probe.serial == serial) {
            self.waiting.retain(|(.., has_failed)| *has_failed);
            self.waiting.push((probe.member, now + TURN, false));
        }
    }

    /// Notes a member's failed probe. True once more members have failed than are discounted.
    pub fn count_failed_probe(&mut self, serial: u64, member: u64, open_for: Millis, now: Millis) -> bool {
        self.probe.take_if(|probe| probe.serial == serial);
        self.waiting.retain(|(id, until, has_failed)| *has_failed && *id != member && now < *until);
        self.waiting.push((member, now + open_for, true));
        self.opened = now;
        self.waiting.len() > DISCOUNTED
    }

    /// `None` once a probe may go.
    pub fn time_to_due(&self, recovered: Millis, now: Millis) -> Option<Millis> {
        (now < self.due && recovered <= self.opened).then(|| self.due - now)
    }

    /// False while the next request would go as a probe.
    pub fn is_refusing(&self, recovered: Millis, now: Millis) -> bool {
        self.time_to_due(recovered, now).is_some() || self.probe.is_some_and(|probe| now < probe.expires)
    }
}
