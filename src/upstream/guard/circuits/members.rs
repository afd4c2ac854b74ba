//! Who is behind the results of a shared circuit: a tenant's callers, or a rule's tenants.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::counts::{Counts, Totals};
use crate::config::model::CircuitBreaker;
use crate::upstream::guard::Millis;

/// This many members cannot open a circuit for the rest, whatever they do.
pub const DISCOUNTED: usize = 2;
/// Most of this many must have failed.
const LATEST: usize = 20;
/// Enough to find the worst two. The member with the fewest failures makes room.
const MAX_FAILING: usize = 8;

#[derive(Default)]
pub struct Members {
    /// Oldest first. Beside each, until when its latest request counts as failed, or 0.
    latest: Vec<(u64, Millis)>,
    /// Counted from each member's first failure.
    failing: Vec<(u64, Counts)>,
}

impl Members {
    /// `failed_until` is `None` for a success.
    pub fn add(&mut self, member: u64, failed_until: Option<Millis>, limits: &CircuitBreaker, now: Millis) {
        let known = self.latest.iter().rposition(|(id, _)| *id == member);
        if let Some(place) = known.or((self.latest.len() == LATEST).then_some(0)) {
            self.latest.remove(place);
        }
        self.latest.push((member, failed_until.unwrap_or(0)));

        let failed = failed_until.is_some();
        if failed && self.failing.iter().all(|(id, _)| *id != member) {
            if self.failing.len() == MAX_FAILING {
                self.failing.sort_by_key(|(_, counts)| Reverse(weight(counts.totals(limits, now))));
                self.failing.pop();
            }
            self.failing.push((member, Counts::default()));
        }
        for (id, counts) in &mut self.failing {
            if *id == member {
                counts.add(failed, limits, now);
            } else if !failed {
                // A member's streak is its part of the circuit's streak, which any success ends.
                counts.streak = 0;
            }
        }
    }

    /// Whether `all` reach the thresholds without the worst members, and most of the latest members have failed.
    pub fn agree(&self, all: Totals, limits: &CircuitBreaker, now: Millis) -> bool {
        let mut each: SmallVec<[Totals; MAX_FAILING]> =
            self.failing.iter().map(|(_, counts)| counts.totals(limits, now)).collect();
        let mut rest = all;
        each.sort_by_key(|own| Reverse(own.streak));
        rest.streak = each.iter().take(DISCOUNTED).fold(all.streak, |left, own| left.saturating_sub(own.streak));
        each.sort_by_key(|own| Reverse(own.failures));
        for own in each.iter().take(DISCOUNTED) {
            rest.requests = rest.requests.saturating_sub(own.requests);
            rest.failures = rest.failures.saturating_sub(own.failures);
        }
        let failed = self.latest.iter().filter(|(_, failed_until)| now < *failed_until).count();
        failed > DISCOUNTED && 2 * failed > self.latest.len() && rest.reach(limits)
    }

    pub fn forget_failures(&mut self) {
        self.failing = Vec::new();
        self.latest.iter_mut().for_each(|(_, failed_until)| *failed_until = 0);
    }
}

fn weight(own: Totals) -> u64 {
    own.failures.max(own.streak.into())
}
