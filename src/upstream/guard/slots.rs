//! A backend's `max_concurrency`, and each tenant's share of it.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Millis;
use crate::requester::RequesterIds;

/// For this long after a tenant's request, the others are held to their share.
const RECENT: Millis = 60_000;

#[derive(Default)]
pub struct Slots(Mutex<State>);

#[derive(Default)]
struct State {
    taken: u32,
    /// Only tenants that hold a slot, so `max_concurrency` bounds it.
    by_tenant: HashMap<u64, Held>,
    taken_anonymously: u32,
    /// The latest tenant to ask, and until when the one before it counts as recent.
    latest: Option<Latest>,
    signed_in_until: Millis,
}

#[derive(Clone, Copy)]
struct Latest {
    tenant: u64,
    until: Millis,
    previous_until: Millis,
}

/// To be given back with [`Slots::release`].
pub struct Slot {
    tenant: u64,
}

struct Held {
    slots: u32,
    is_anonymous: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum NoSlot {
    AllTaken,
    ShareTaken,
}

impl Slots {
    pub fn take(&self, who: RequesterIds, max: u32, tenant_share: f64, now: Millis) -> Result<Slot, NoSlot> {
        // The small addition keeps 0.29 of 100 from being rounded down to 28.
        let share = ((f64::from(max) * tenant_share + 1e-6) as u32).max(1);
        let state = &mut *self.0.lock();
        // A refused request counts as use too, or a tenant that holds every slot would keep them.
        let has_recent_other = state.note_use(who, now);
        if state.taken >= share {
            state.check_room(who, has_recent_other, max, share, now)?;
        }
        state.taken += 1;
        state.taken_anonymously += u32::from(who.is_anonymous);
        state.by_tenant.entry(who.tenant).or_insert(Held { slots: 0, is_anonymous: who.is_anonymous }).slots += 1;
        Ok(Slot { tenant: who.tenant })
    }

    pub fn release(&self, slot: &Slot) {
        let state = &mut *self.0.lock();
        state.taken -= 1;
        if let Entry::Occupied(mut held) = state.by_tenant.entry(slot.tenant) {
            state.taken_anonymously -= u32::from(held.get().is_anonymous);
            held.get_mut().slots -= 1;
            if held.get().slots == 0 {
                held.remove();
            }
        }
    }

    /// Whether a tenant other than this one has asked for a slot lately.
    pub fn has_recent_other(&self, tenant: u64, now: Millis) -> bool {
        now < self.0.lock().others_until(tenant)
    }

    pub fn taken(&self) -> u32 {
        self.0.lock().taken
    }
}

impl State {
    /// Returns whether another tenant has asked lately.
    fn note_use(&mut self, who: RequesterIds, now: Millis) -> bool {
        let previous_until = self.others_until(who.tenant);
        self.latest = Some(Latest { tenant: who.tenant, until: now + RECENT, previous_until });
        if !who.is_anonymous {
            self.signed_in_until = now + RECENT;
        }
        now < previous_until
    }

    fn others_until(&self, tenant: u64) -> Millis {
        self.latest.map_or(0, |latest| if latest.tenant == tenant { latest.previous_until } else { latest.until })
    }

    fn check_room(
        &self,
        who: RequesterIds,
        has_recent_other: bool,
        max: u32,
        share: u32,
        now: Millis,
    ) -> Result<(), NoSlot> {
        let own = self.by_tenant.get(&who.tenant).map_or(0, |held| held.slots);
        let is_over = own >= share && (has_recent_other || self.taken > own);
        // Addresses are cheap, so beside signed-in callers all anonymous ones together get one share.
        let has_signed_in = now < self.signed_in_until || self.taken > self.taken_anonymously;
        let are_anonymous_over = who.is_anonymous && has_signed_in && self.taken_anonymously >= share;
        match (is_over || are_anonymous_over, self.taken >= max) {
            (true, _) if share < max => Err(NoSlot::ShareTaken),
            (_, true) => Err(NoSlot::AllTaken),
            (_, false) => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tenant(name: &str) -> RequesterIds {
        RequesterIds::signed_in(fastrand::u64(..), Some(name))
    }

    fn address(id: u64) -> RequesterIds {
        RequesterIds { caller: id, user: id, tenant: id, is_anonymous: true }
    }

    /// Takes slots of 100 until one is refused, and gives them back.
    fn most_held(slots: &Slots, who: impl Fn(u64) -> RequesterIds, share: f64, now: Millis) -> usize {
        let held: Vec<_> = (0..).map_while(|n| slots.take(who(n), 100, share, now).ok()).collect();
        held.iter().for_each(|slot| slots.release(slot));
        held.len()
    }

    #[test]
    fn a_tenant_has_every_slot_unless_another_has_asked_within_a_minute() {
        let slots = Slots::default();
        assert_eq!(most_held(&slots, |_| tenant("a"), 0.75, 1), 100);
        assert_eq!(most_held(&slots, |_| tenant("b"), 0.29, 2), 29);
        assert_eq!(most_held(&slots, |_| tenant("a"), 0.75, RECENT), 75);
        assert_eq!(most_held(&slots, |_| tenant("a"), 0.75, RECENT + 2), 100);
        assert_eq!(slots.0.lock().by_tenant.len(), 0);
    }

    #[test]
    fn a_refused_tenant_and_one_with_a_long_stream_count_as_present() {
        let slots = Slots::default();
        let held: Vec<_> = (0..4).map(|_| slots.take(tenant("a"), 4, 0.75, 1).unwrap()).collect();
        assert_eq!(slots.take(tenant("b"), 4, 0.75, 2).err(), Some(NoSlot::AllTaken));
        slots.release(&held[0]);
        assert_eq!(slots.take(tenant("a"), 4, 0.75, 3).err(), Some(NoSlot::ShareTaken));
        let _stream = slots.take(tenant("b"), 4, 0.75, 4).unwrap();
        held[1..].iter().for_each(|slot| slots.release(slot));
        assert_eq!(most_held(&slots, |_| tenant("a"), 0.75, 10 * RECENT), 75);
    }

    #[test]
    fn many_addresses_get_one_share_beside_signed_in_callers() {
        let slots = Slots::default();
        assert_eq!(most_held(&slots, address, 0.75, 1), 100);
        assert_eq!(most_held(&slots, |_| address(7), 0.75, 1), 75);
        assert_eq!(most_held(&slots, |_| tenant("a"), 1.0, 1), 100);
        assert_eq!(most_held(&slots, address, 0.75, 1), 75);
    }
}
