//! One socket address of a backend, and whether it is fit for requests.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::BackendUrl;
use super::dns::Placement;
use crate::stable_hash::stable_hash;
use crate::upstream::guard::Millis;

/// Failed attempts in a row that take an address out for the users who made them. As many users eject it for all.
const EJECT_AFTER: u32 = 3;
const EJECT_FOR: Millis = 10_000;
/// Failed health checks in a row that take an address out. One that passes brings it back.
const UNHEALTHY_AFTER: u32 = 2;

pub struct Endpoint {
    /// Unique in the process; the key of its connections in each worker's pool.
    pub id: u64,
    pub backend_url: Arc<BackendUrl>,
    pub address: SocketAddr,
    /// The name's IPv6 address, tried when `address` refuses.
    pub alternate: Option<SocketAddr>,
    /// The same on every instance, so that all of them send a sticky caller to one address.
    pub fingerprint: u64,
    pub in_flight: AtomicUsize,
    failed_attempts: AtomicU32,
    /// The first two users among those attempts; the same one twice while there is no other.
    failed_users: [AtomicU64; 2],
    /// Until then, those users are sent elsewhere.
    avoided_until: AtomicU64,
    failed_checks: AtomicU32,
    ejected_until: AtomicU64,
    departed: AtomicBool,
    /// What its SRV record says now. Choosing an address reads the three copies below, with no lock.
    placement: Mutex<Option<Placement>>,
    tier: AtomicU16,
    share_bits: AtomicU32,
    has_no_weight: AtomicBool,
}

impl Endpoint {
    pub fn new(backend_url: Arc<BackendUrl>, address: SocketAddr, alternate: Option<SocketAddr>) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            fingerprint: stable_hash(format!("{} {address}", backend_url.plain)),
            backend_url,
            address,
            alternate,
            in_flight: AtomicUsize::new(0),
            failed_attempts: AtomicU32::new(0),
            failed_users: Default::default(),
            avoided_until: AtomicU64::new(0),
            failed_checks: AtomicU32::new(0),
            ejected_until: AtomicU64::new(0),
            departed: AtomicBool::new(false),
            placement: Mutex::new(None),
            tier: AtomicU16::new(0),
            share_bits: AtomicU32::new(1_f32.to_bits()),
            has_no_weight: AtomicBool::new(false),
        })
    }

    pub fn place(&self, placement: &Placement) {
        self.tier.store(placement.tier, Relaxed);
        self.share_bits.store(placement.share.to_bits(), Relaxed);
        self.has_no_weight.store(placement.weight == 0, Relaxed);
        *self.placement.lock() = Some(placement.clone());
    }

    pub fn placement(&self) -> Option<Placement> {
        self.placement.lock().clone()
    }

    pub fn tier(&self) -> u16 {
        self.tier.load(Relaxed)
    }

    pub fn share(&self) -> f32 {
        f32::from_bits(self.share_bits.load(Relaxed))
    }

    pub fn has_no_weight(&self) -> bool {
        self.has_no_weight.load(Relaxed)
    }

    pub fn is_fit(&self, now: Millis) -> bool {
        self.is_healthy() && !self.is_ejected(now)
    }

    pub fn is_fit_for(&self, user: u64, now: Millis) -> bool {
        self.is_fit(now) && !(now < self.avoided_until.load(Relaxed) && self.has_failed(user))
    }

    fn has_failed(&self, user: u64) -> bool {
        self.failed_users.iter().any(|failed| failed.load(Relaxed) == user)
    }

    pub fn is_healthy(&self) -> bool {
        self.failed_checks.load(Relaxed) < UNHEALTHY_AFTER
    }

    pub fn is_ejected(&self, now: Millis) -> bool {
        now < self.ejected_until.load(Relaxed)
    }

    /// Whether it was ejected and has served no request since. An ejection ends by itself, and this does not.
    pub fn is_unproven(&self) -> bool {
        self.ejected_until.load(Relaxed) != 0
    }

    pub fn note_success(&self) {
        // Read first: a write on every request would pass this cache line between cores.
        if self.failed_attempts.load(Relaxed) != 0 || self.ejected_until.load(Relaxed) != 0 {
            self.readmit();
        }
    }

    /// For a failure that the request of `user` may have caused.
    pub fn note_failure(&self, user: u64, now: Millis) {
        let streak = self.failed_attempts.load(Relaxed).saturating_add(1);
        self.failed_attempts.store(streak, Relaxed);
        let [first, second] = &self.failed_users;
        if streak == 1 {
            first.store(user, Relaxed);
            second.store(user, Relaxed);
        } else if !self.has_failed(user)
            && second.compare_exchange(first.load(Relaxed), user, Relaxed, Relaxed).is_err()
        {
            return self.eject(now);
        }
        if streak >= EJECT_AFTER {
            self.avoided_until.store(now + EJECT_FOR, Relaxed);
        }
    }

    /// The streak starts anew, or one caller's failure could keep the address out afterwards.
    pub fn eject(&self, now: Millis) {
        self.end_streak();
        self.ejected_until.store(now + EJECT_FOR, Relaxed);
    }

    /// Returns whether the check passed after one that failed.
    pub fn note_check(&self, passed: bool) -> bool {
        let has_recovered = passed && self.failed_checks.swap(0, Relaxed) != 0;
        if !passed {
            let streak = self.failed_checks.load(Relaxed).saturating_add(1);
            self.failed_checks.store(streak, Relaxed);
        } else if has_recovered {
            // An address that passes every check yet fails requests stays ejected.
            self.readmit();
        }
        has_recovered
    }

    fn end_streak(&self) {
        self.failed_attempts.store(0, Relaxed);
        self.avoided_until.store(0, Relaxed);
    }

    fn readmit(&self) {
        self.end_streak();
        self.ejected_until.store(0, Relaxed);
    }

    /// Its name no longer resolves to it.
    pub fn depart(&self) {
        self.departed.store(true, Relaxed);
    }

    pub fn has_departed(&self) -> bool {
        self.departed.load(Relaxed)
    }
}
