//! An open circuit: how long it refuses, and who may probe it.

use smallvec::SmallVec;

use super::members::DISCOUNTED;
use crate::upstream::guard::Millis;

/// The wait that a request is told of while another one probes.
const WHILE_PROBING: Millis = 1000;
/// Probers that are remembered. The earliest makes room.
const MAX_PROBERS: usize = 16;

pub struct Gate {
    opened: Millis,
    due: Millis,
    /// Probes with a higher serial number are this opening's.
    after_serial: u64,
    /// That of a newcomer, and that of someone who has had a turn. The second keeps no newcomer waiting, so nobody
    /// can hold the circuit open by probing again and again.
    probes: [Option<Probe>; 2],
    had_turn: Vec<Prober>,
    /// One for each member whose probe failed, and until when that counts.
    failed: SmallVec<[(Prober, Millis); DISCOUNTED + 1]>,
}

#[derive(Clone, Copy)]
struct Probe {
    serial: u64,
    expires: Millis,
}

#[derive(Clone, Copy)]
pub struct Prober {
    pub member: u64,
    pub user: u64,
}

/// How one circuit is probed.
#[derive(Clone, Copy)]
pub struct Probing {
    /// `None` where it does not matter who probes.
    pub prober: Option<Prober>,
    /// A probe that has not ended by then (a slow upload, say) gives way to another.
    pub limit: Millis,
    /// A health check passed at this time, which makes a circuit that opened earlier due.
    pub recovered: Millis,
}

impl Gate {
    pub fn new(now: Millis, open_for: Millis, after_serial: u64) -> Self {
        let (had_turn, failed) = Default::default();
        Self { opened: now, due: now + open_for, after_serial, probes: [None; 2], had_turn, failed }
    }

    /// How long a request must wait; `None` if it may go as a probe.
    pub fn wait(&mut self, Probing { prober, recovered, .. }: Probing, now: Millis) -> Option<Millis> {
        if recovered > self.opened {
            (self.opened, self.due) = (recovered, 0);
            self.failed.clear();
        }
        let own_failure = self.failed.iter().find(|(failed, _)| prober.is_some_and(|it| it.user == failed.user));
        let until = self.due.max(own_failure.map_or(0, |(_, until)| *until));
        let is_taken = self.probes[..=self.place_of(prober)].iter().flatten().any(|probe| now < probe.expires);
        if now < until { Some(until - now) } else { is_taken.then_some(WHILE_PROBING) }
    }

    pub fn begin_probe(&mut self, serial: u64, Probing { prober, limit, .. }: Probing, now: Millis) {
        let place = self.place_of(prober);
        self.probes[place] = Some(Probe { serial, expires: now + limit });
        if place == 0 {
            self.had_turn.drain(..usize::from(self.had_turn.len() == MAX_PROBERS));
            self.had_turn.extend(prober);
        }
    }

    /// Whether the probe with this number began since the circuit last opened.
    pub fn awaits(&self, serial: u64) -> bool {
        serial > self.after_serial
    }

    pub fn has_probe_outlasted(&self, now: Millis) -> bool {
        self.probes.iter().flatten().any(|probe| now >= probe.expires)
    }

    pub fn end_probe(&mut self, serial: u64) {
        self.probes = self.probes.map(|probe| probe.filter(|probe| probe.serial != serial));
    }

    /// True once the probes of more members have failed than are discounted.
    pub fn count_failed_probe(&mut self, prober: Prober, open_for: Millis, now: Millis) -> bool {
        self.failed.retain(|(other, until)| other.member != prober.member && now < *until);
        self.failed.push((prober, now + open_for));
        self.opened = now;
        self.failed.len() > DISCOUNTED
    }

    /// `None` once a probe may go.
    pub fn time_to_due(&self, recovered: Millis, now: Millis) -> Option<Millis> {
        (now < self.due && recovered <= self.opened).then(|| self.due - now)
    }

    /// False while a newcomer would go as a probe.
    pub fn is_refusing(&self, recovered: Millis, now: Millis) -> bool {
        self.time_to_due(recovered, now).is_some() || self.probes[0].is_some_and(|probe| now < probe.expires)
    }

    /// A user has one turn as a newcomer, and a tenant two, so that one user does not use up its tenant's.
    fn place_of(&self, prober: Option<Prober>) -> usize {
        let Some(Prober { member, user }) = prober else { return 0 };
        let turns_of_member = self.had_turn.iter().filter(|earlier| earlier.member == member).count();
        usize::from(turns_of_member >= 2 || self.had_turn.iter().any(|earlier| earlier.user == user))
    }
}
