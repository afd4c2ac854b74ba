//! What has been purged. A purge takes the same time however full the cache is: each copy is held against the purges
//! since its fetch began, when it is stored and when it is next asked for.

use std::collections::{HashSet, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Instant;

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio::sync::Notify;

use crate::change_times::ChangeTimes;
use crate::stable_hash::stable_hash;

/// A copy that nobody has asked for during this many events counts as purged.
const MAX_EVENTS: usize = 1024;
/// A longer prefix is cut, and so covers more.
const MAX_PREFIX_BYTES: usize = 512;
/// Written paths that the other instances have yet to hear of. More count as every path.
const MAX_UNANNOUNCED: usize = 4096;

/// Stands for a path in all its spellings. It is the same on every instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathId(pub u64);

pub struct Purges {
    written: ChangeTimes,
    /// The latest last.
    events: Mutex<VecDeque<Purge>>,
    /// Of all events so far. It changes only under the lock of `events`.
    event_count: AtomicU64,
    gaps: AtomicU64,
    unannounced: Mutex<HashSet<PathId>>,
    has_unannounced: Notify,
}

struct Purge {
    prefix: Box<[u8]>,
    tenant: Option<u64>,
}

/// What a reply was fetched for, and when.
pub struct Origin {
    pub asked: Instant,
    path: Box<[u8]>,
    path_id: PathId,
    /// `None` if it serves every tenant.
    tenant: Option<u64>,
    /// How many events it is known to have survived.
    events_seen: AtomicU64,
    gaps_seen: u64,
}

impl PathId {
    pub fn of(raw_path: &str) -> Self {
        Self(stable_hash(spelled_once(raw_path)))
    }
}

impl Origin {
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.path.len()
    }
}

impl Purges {
    pub fn new() -> Self {
        Self {
            written: ChangeTimes::new(),
            events: Mutex::default(),
            event_count: AtomicU64::new(0),
            gaps: AtomicU64::new(0),
            unannounced: Mutex::default(),
            has_unannounced: Notify::new(),
        }
    }

    /// For `cache.purged`. `None` is every path, or every tenant.
    pub fn purge(&self, prefix: Option<&str>, tenant: Option<&str>) {
        let prefix = prefix.unwrap_or_default().split('?').next().unwrap_or_default();
        let mut prefix = folded(prefix.trim_end_matches('*'));
        prefix.truncate(MAX_PREFIX_BYTES);
        let mut events = self.events.lock();
        if events.len() == MAX_EVENTS {
            events.pop_front();
        }
        events.push_back(Purge { prefix: prefix.into(), tenant: tenant.map(stable_hash) });
        self.event_count.fetch_add(1, SeqCst);
    }

    /// For a write that any instance has passed on.
    pub fn drop_path(&self, path: PathId, now: Instant) {
        self.written.note(path.0, now);
    }

    /// Writes or events may have been missed, so no copy is fresh. Each may still be confirmed, or serve as a stale one.
    pub fn doubt_all(&self) {
        self.gaps.fetch_add(1, SeqCst);
    }

    /// For writes that this instance has passed on.
    pub fn await_announcement(&self, paths: impl IntoIterator<Item = PathId>) {
        let mut unannounced = self.unannounced.lock();
        let room = (MAX_UNANNOUNCED + 1).saturating_sub(unannounced.len());
        unannounced.extend(paths.into_iter().take(room));
        self.has_unannounced.notify_one();
    }

    /// Waits for such writes, and gives their paths, and whether those are all of them.
    pub async fn take_unannounced(&self) -> (Vec<PathId>, bool) {
        loop {
            self.has_unannounced.notified().await;
            let paths = Vec::from_iter(std::mem::take(&mut *self.unannounced.lock()));
            if !paths.is_empty() {
                let is_whole = paths.len() <= MAX_UNANNOUNCED;
                return (paths, is_whole);
            }
        }
    }

    pub(super) fn origin(&self, raw_path: &str, tenant: Option<&[u8]>, now: Instant) -> Origin {
        let path = spelled_once(raw_path);
        Origin {
            asked: now,
            path_id: PathId(stable_hash(&path)),
            path: path.into(),
            tenant: tenant.map(stable_hash),
            events_seen: self.event_count.load(SeqCst).into(),
            gaps_seen: self.gaps.load(SeqCst),
        }
    }

    /// `heeds_writes` is false for a rule with only `stale_for`.
    pub(super) fn covers(&self, origin: &Origin, heeds_writes: bool) -> bool {
        heeds_writes && self.written.has_changed_since(origin.path_id.0, origin.asked)
            || origin.events_seen.load(SeqCst) != self.event_count.load(SeqCst) && self.has_event_for(origin)
    }

    pub(super) fn doubts(&self, origin: &Origin) -> bool {
        origin.gaps_seen != self.gaps.load(SeqCst)
    }

    #[cold]
    fn has_event_for(&self, origin: &Origin) -> bool {
        let events = self.events.lock();
        let count = self.event_count.load(SeqCst);
        let unseen = (count - origin.events_seen.load(SeqCst)) as usize;
        let covers = |Purge { prefix, tenant }: &Purge| {
            origin.path.starts_with(prefix) && tenant.zip(origin.tenant).is_none_or(|(named, own)| named == own)
        };
        let is_covered = unseen > events.len() || events.iter().rev().take(unseen).any(covers);
        if !is_covered {
            origin.events_seen.store(count, SeqCst);
        }
        is_covered
    }
}

/// It ends in a slash, so the prefix `/items/` covers `/items` too.
fn spelled_once(raw_path: &str) -> Vec<u8> {
    folded(&[raw_path, "/"].concat())
}

/// Decoded, in lower case, without `;parameters`, and with one slash for several. A backend may take all for one path.
fn folded(raw: &str) -> Vec<u8> {
    let mut path: Vec<u8> =
        [b'/'].into_iter().chain(percent_decode_str(raw)).map(|it| it.to_ascii_lowercase()).collect();
    let mut is_parameter = false;
    path.retain(|byte| {
        is_parameter = *byte == b';' || is_parameter && *byte != b'/';
        !is_parameter
    });
    path.dedup_by(|a, b| (*a, *b) == (b'/', b'/'));
    path
}
