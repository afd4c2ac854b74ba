//! What one stream depends on, and when it is due for a check. No I/O.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    access::Answer,
    auth::{Changed, Found, KeyId, QuestionId, Token},
    store::keys::RbacScope,
};

/// A change between the request's own checks and its reply is found by the first check. Short calls end before it.
const FIRST_CHECK_AFTER: Duration = Duration::from_millis(200);

/// Checks wait in several queues, so that neither a crowd nor a slow service holds up one caller's withdrawal.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Queue {
    /// Something of this stream's own has changed. The check asks only the store.
    Changed,
    /// The same check, for a reason that many streams may share: a reload, a gap, a poll or a timer.
    Routine,
    /// The check may ask user-sub or an authorizer.
    Permissions,
    /// The same, for streams that came due in a crowd.
    ManyPermissions,
    /// The check may ask an introspection endpoint.
    Introspection,
}

impl Queue {
    pub const ALL: [Self; 5] =
        [Self::Changed, Self::Routine, Self::Permissions, Self::ManyPermissions, Self::Introspection];

    /// A service is sent 32 calls at one time, so no one queue can take all of them from requests.
    pub fn concurrency(self) -> usize {
        match self {
            Self::Changed | Self::Routine => 128,
            Self::Permissions => 8,
            Self::ManyPermissions => 24,
            Self::Introspection => 16,
        }
    }
}

pub struct Schedule {
    /// The records of the token or the key.
    pub credential_keys: [Option<KeyId>; 3],
    pub permissions_key: Option<KeyId>,
    /// The last answer about an opaque token, which its issuer no longer gives once the token has expired.
    pub opaque_token: Option<Arc<Token>>,
    pub scopes: Option<[RbacScope; 4]>,
    /// As last found; `None` once they have been invalidated.
    pub permissions: Option<Found>,
    /// An event that invalidated them may have been missed.
    pub are_permissions_doubted: bool,
    /// What authorizers have said since they were last invalidated.
    pub answers: Vec<(QuestionId, Answer)>,
    /// Counts changes, so that a check which one has overtaken keeps nothing.
    pub version: u32,
    /// The last check lacked an answer from the store.
    pub is_undecided: bool,
    last_check: Instant,
    routine_due: Option<Instant>,
    permissions_due: Option<Instant>,
    introspection_due: Option<Instant>,
    is_queued: [bool; Queue::ALL.len()],
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self {
            credential_keys: [None; 3],
            permissions_key: None,
            opaque_token: None,
            scopes: None,
            permissions: None,
            are_permissions_doubted: false,
            answers: Vec::new(),
            version: 0,
            is_undecided: false,
            last_check: now,
            routine_due: Some(now + FIRST_CHECK_AFTER),
            permissions_due: None,
            introspection_due: None,
            is_queued: Default::default(),
        }
    }

    /// The queues that the stream is due for. Unless the store `is_watched`, it is checked every `poll`.
    pub fn take_due(
        &mut self,
        changed: &Changed,
        now: Instant,
        is_watched: bool,
        poll: Duration,
    ) -> impl Iterator<Item = Queue> + use<> {
        let is_invalidated = self.scopes.iter().flatten().any(|scope| changed.invalidated.contains(scope));
        let has_changed = is_invalidated || self.keys().any(|key| changed.keys.contains(key));
        if is_invalidated {
            self.permissions = None;
        }
        if is_invalidated || changed.has_gap {
            self.answers.clear();
        }
        self.are_permissions_doubted |= changed.has_gap;
        self.version = self.version.wrapping_add((has_changed || changed.anything).into());
        let needs_polls = self.is_undecided || (!is_watched && self.keys().next().is_some());
        let has_come = |due: &mut Option<Instant>| due.take_if(|due| *due <= now).is_some();
        let is_routine =
            has_come(&mut self.routine_due) || changed.anything || (needs_polls && now >= self.last_check + poll);
        let due = [
            has_changed.then_some(Queue::Changed),
            is_routine.then_some(Queue::Routine),
            has_come(&mut self.permissions_due).then_some(Queue::Permissions),
            has_come(&mut self.introspection_due).then_some(Queue::Introspection),
        ];
        due.into_iter().flatten()
    }

    fn keys(&self) -> impl Iterator<Item = &KeyId> {
        self.credential_keys.iter().chain([&self.permissions_key]).flatten()
    }

    /// False if the stream is waiting in that queue already.
    pub fn join(&mut self, queue: Queue) -> bool {
        !std::mem::replace(&mut self.is_queued[queue as usize], true)
    }

    /// Returns the version that the check begins with.
    pub fn begin_check(&mut self, queue: Queue, now: Instant) -> u32 {
        (self.is_queued[queue as usize], self.last_check, self.is_undecided) = (false, now, false);
        self.version
    }

    /// Makes the stream due for that queue no later than `at`.
    pub fn check_by(&mut self, queue: Queue, at: Instant) {
        let due = match queue {
            Queue::Changed | Queue::Routine => &mut self.routine_due,
            Queue::Permissions | Queue::ManyPermissions => &mut self.permissions_due,
            Queue::Introspection => &mut self.introspection_due,
        };
        *due = Some(due.map_or(at, |due| due.min(at)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLL: Duration = Duration::from_millis(500);

    /// Of a user's stream, after its first check.
    fn checked(now: Instant) -> Schedule {
        let (credential_keys, scopes) = ([Some(KeyId::of("revoked:j")), None, None], RbacScope::covering("rbac:u:t"));
        Schedule { credential_keys, scopes, permissions: Some(Found::NOTHING), routine_due: None, ..Schedule::new(now) }
    }

    #[test]
    fn an_idle_stream_is_polled_only_while_the_store_is_unwatched() {
        let now = Instant::now();
        let due = |after, is_watched| checked(now).take_due(&Changed::default(), now + after, is_watched, POLL).next();
        assert_eq!(
            [due(POLL * 1000, true), due(POLL / 2, false), due(POLL, false)],
            [None, None, Some(Queue::Routine)]
        );
    }

    #[test]
    fn only_its_own_changes_queue_a_stream_and_then_once() {
        let (now, mut changed) = (Instant::now(), Changed::default());
        let mut schedule = checked(now);
        changed.keys.insert(KeyId::of("revoked:other"));
        changed.invalidated.insert(RbacScope::of(Some("other"), None));
        assert_eq!(schedule.take_due(&changed, now, true, POLL).next(), None);
        assert!(schedule.permissions.is_some());

        changed.invalidated.insert(RbacScope::of(None, Some("t")));
        assert_eq!(schedule.take_due(&changed, now, true, POLL).collect::<Vec<_>>(), [Queue::Changed]);
        assert_eq!([schedule.join(Queue::Changed), schedule.join(Queue::Changed)], [true, false]);
        assert!(schedule.permissions.is_none());
    }
}
