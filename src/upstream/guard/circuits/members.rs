//! Who is behind the results of a shared circuit: a tenant's callers, or a rule's tenants.

use std::cmp::Reverse;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::counts::{Counts, Totals};
use crate::config::model::CircuitBreaker;
use crate::upstream::guard::{Millis, millis};

/// This many members cannot open a circuit for the rest, whatever they do.
pub const DISCOUNTED: usize = 2;
/// Most of this many must have failed.
const LATEST: usize = 20;
/// Enough to find the worst two. The member with the fewest failures makes room.
const MAX_FAILING: usize = 8;

#[derive(Default)]
pub struct Members {
    /// Oldest first.
    latest: VecDeque<Member>,
    failing: Vec<(u64, Counts)>,
}

#[derive(Clone, Copy)]
struct Member {
    id: u64,
    /// Until when its latest request counts as failed; 0 for a success.
    failed_until: Millis,
    /// Since the count began, which it does anew after each window. They are left out with the member if it
    /// becomes one of the worst.
    successes: u32,
    count_began: Millis,
}

impl Members {
    /// `failed_until` is `None` for a success.
    pub fn add(&mut self, member: u64, failed_until: Option<Millis>, limits: &CircuitBreaker, now: Millis) {
        let failed = failed_until.is_some();
        let place = self.latest.iter().rposition(|known| known.id == member);
        let removed = place.or((self.latest.len() == LATEST).then_some(0)).and_then(|place| self.latest.remove(place));
        let earlier = removed.filter(|it| it.id == member && now < it.count_began + millis(limits.window));
        let (successes, count_began) = earlier.map_or((0, now), |it| (it.successes, it.count_began));
        let (successes, failed_until) = (successes.saturating_add((!failed).into()), failed_until.unwrap_or(0));
        self.latest.push_back(Member { id: member, failed_until, successes, count_began });

        if failed && self.failing.iter().all(|(id, _)| *id != member) {
            if self.failing.len() == MAX_FAILING {
                self.failing.sort_by_key(|(_, counts)| Reverse(weight(counts.totals(limits, now))));
                self.failing.pop();
            }
            self.failing.push((member, Counts::of_successes(successes, limits, now)));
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
        let failed = self.latest.iter().filter(|member| now < member.failed_until).count();
        failed > DISCOUNTED && 2 * failed > self.latest.len() && rest.reach(limits)
    }

    pub fn forget_failures(&mut self) {
        self.failing = Vec::new();
        self.latest.iter_mut().for_each(|member| (member.failed_until, member.successes) = (0, 0));
    }
}

fn weight(own: Totals) -> u64 {
    own.failures.max(own.streak.into())
}
