//! The slots that hold replies, within one bound on memory.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, VARY};
use http::{HeaderMap, HeaderName};
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

use super::kept_reply::KeptReply;
use super::key::{Digest, Parts};
use crate::header_list::members;

/// Each shard gets an equal part of the memory, and must have room for several of the largest replies.
const BYTES_A_SHARD: u64 = 16 << 20;
const MAX_SHARDS: u64 = 64;
/// What a slot takes in the tables, which double as they grow.
const SLOT_OVERHEAD: usize = 320;
/// Sizes the record of lately evicted keys.
const USUAL_BYTES: u64 = 8 << 10;
/// How long requests for a reply that could not be shared go to the backend without waiting for each other.
const UNSHARED_FOR: Duration = Duration::from_secs(30);

type Slots = Cache<Digest, Slot, ByBytes>;

pub struct Store {
    max_bytes: u64,
    /// Built on first use, since most route files keep no replies.
    slots: OnceLock<Slots>,
}

#[derive(Clone)]
enum Slot {
    Reply(Arc<KeptReply>),
    /// Each variant has a slot of its own.
    Varies(Arc<Variants>),
    Unshared {
        since: Instant,
    },
}

struct Variants {
    by: Vec<HeaderName>,
    /// Part of each variant's digest, so that they all go when this does.
    salt: u128,
}

pub enum Found {
    Reply(Arc<KeptReply>),
    /// The last reply could not be kept here.
    Unshared,
    Nothing,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Digest, Slot> for ByBytes {
    fn weight(&self, _: &Digest, slot: &Slot) -> u64 {
        let size = match slot {
            Slot::Reply(reply) => reply.size(),
            Slot::Varies(variants) => variants.by.iter().map(|name| name.as_str().len() + 128).sum(),
            Slot::Unshared { .. } => 0,
        };
        // The allocator rounds each block up, by as much as a quarter, and keeps some pages part empty.
        (SLOT_OVERHEAD + size + size * 3 / 8) as u64
    }
}

impl Store {
    pub fn new(max_bytes: u64) -> Self {
        Self { max_bytes, slots: OnceLock::new() }
    }

    pub fn bytes(&self) -> u64 {
        self.slots.get().map_or(0, Cache::weight)
    }

    /// Also gives the digest of the slot that it looked in last.
    pub fn find(&self, mut digest: Digest, request: &HeaderMap, now: Instant) -> (Digest, Found) {
        let mut slot = self.slots().get(&digest);
        if let Some(Slot::Varies(variants)) = &slot {
            digest = variants.digest(&digest, request);
            slot = self.slots().get(&digest);
        }
        match slot {
            Some(Slot::Reply(reply)) => (digest, Found::Reply(reply)),
            Some(Slot::Unshared { since }) if now < since + UNSHARED_FOR => (digest, Found::Unshared),
            _ => (digest, Found::Nothing),
        }
    }

    /// `by` is what [`varies_by`] gave. False if the reply is too large for the store.
    pub fn insert(&self, mut digest: Digest, by: Vec<HeaderName>, request: &HeaderMap, reply: KeptReply) -> bool {
        if !by.is_empty() {
            let variants = match self.slots().peek(&digest) {
                Some(Slot::Varies(known)) if known.by == by => known,
                _ => {
                    let variants = Arc::new(Variants { by, salt: fastrand::u128(..) });
                    self.slots().insert(digest, Slot::Varies(variants.clone()));
                    variants
                }
            };
            digest = variants.digest(&digest, request);
        }
        self.slots().insert(digest, Slot::Reply(Arc::new(reply)));
        self.slots().contains_key(&digest)
    }

    pub fn remove(&self, digest: &Digest) {
        self.slots().remove(digest);
    }

    /// Takes the place of any copy.
    pub fn mark_unshared(&self, digest: Digest, now: Instant) {
        self.slots().insert(digest, Slot::Unshared { since: now });
    }

    fn slots(&self) -> &Slots {
        self.slots.get_or_init(|| {
            let shards = 1 << (self.max_bytes / BYTES_A_SHARD).clamp(1, MAX_SHARDS).ilog2();
            let items = (self.max_bytes / USUAL_BYTES).clamp(64, 1 << 20) as usize;
            let mut options = OptionsBuilder::new();
            let options = options.shards(shards).estimated_items_capacity(items).weight_capacity(self.max_bytes);
            let options = options.build().expect("both capacities are given");
            Cache::with_options(options, ByBytes, Default::default(), DefaultLifecycle::default())
        })
    }
}

impl Variants {
    fn digest(&self, of_key: &Digest, request: &HeaderMap) -> Digest {
        let mut parts = Parts::new();
        parts.add(of_key);
        parts.add(&self.salt.to_le_bytes());
        self.by.iter().for_each(|name| parts.add_field(Some(request), name));
        parts.digest()
    }
}

/// The fields of a request that select this reply. `None` if it says `*`, or something that is no field's name.
pub fn varies_by(reply: &HeaderMap) -> Option<Vec<HeaderName>> {
    let named = members(reply, VARY).map(|name| HeaderName::from_bytes(name).ok().filter(|name| name != "*"));
    let mut names: Vec<_> = named.collect::<Option<_>>()?;
    // Not every backend that compresses remembers to say so.
    names.extend(reply.contains_key(CONTENT_ENCODING).then_some(ACCEPT_ENCODING));
    names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    names.dedup();
    Some(names)
}
