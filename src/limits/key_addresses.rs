//! Counts the addresses that each API key is used from. Many addresses suggest that the key has leaked.

use std::{hash::BuildHasher, net::Ipv6Addr};

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::{client_address::subscriber, store::AuditEntry, telemetry::metrics::METRICS};

/// Unix time.
type Seconds = u32;

const WINDOW: Seconds = 600;
/// The counts that are reported, so that an alert can choose its threshold. Counting stops at the last.
const LEVELS: [usize; 3] = [10, 30, 100];
const MAX_ADDRESSES_A_KEY: usize = LEVELS[LEVELS.len() - 1];
/// Past either bound, the keys with the fewest addresses are forgotten.
const MAX_KEYS: usize = 100_000;
const MAX_ADDRESSES: usize = 500_000;
const SWEEP_INTERVAL: Seconds = 10;
const MAX_LINES_A_SWEEP: u32 = 20;

#[derive(Default)]
pub struct KeyAddresses {
    /// By a short hash of the key's hash.
    keys: HashMap<u64, Usage>,
    addresses: usize,
    /// The number of keys that have reached each of `LEVELS`.
    keys_at_level: [i64; LEVELS.len()],
    swept: Seconds,
    lines_since_sweep: u32,
}

#[derive(Default)]
struct Usage {
    seen: SmallVec<[Seen; 2]>,
    logged_at: Seconds,
    logged_levels: u8,
}

struct Seen {
    /// A hash of the address.
    address: u32,
    last: Seconds,
}

impl KeyAddresses {
    /// Entries of one key should be adjacent. An entry that is given twice counts once.
    pub fn note(&mut self, entries: &[AuditEntry<'_>], now: Seconds) {
        if now.abs_diff(self.swept) >= SWEEP_INTERVAL {
            self.sweep(now);
        }
        for run in entries.chunk_by(|a, b| a.key_hash == b.key_hash) {
            if self.keys.len() >= MAX_KEYS || self.addresses + MAX_ADDRESSES_A_KEY > MAX_ADDRESSES {
                self.make_room();
            }
            self.note_key(run, now);
        }
    }

    pub fn publish(&self) {
        for (level, keys) in LEVELS.into_iter().zip(self.keys_at_level) {
            METRICS.keys_from_many_addresses.with_label_values(&[itoa::Buffer::new().format(level)]).set(keys);
        }
    }

    fn note_key(&mut self, entries: &[AuditEntry<'_>], now: Seconds) {
        let Some(AuditEntry { key_hash, .. }) = entries.first() else { return };
        let hasher = self.keys.hasher().clone();
        let usage = self.keys.entry(hasher.hash_one(key_hash)).or_default();
        let before = usage.seen.len();
        for latest in entries.chunk_by(|a, b| a.ip == b.ip).filter_map(<[_]>::last) {
            let last = (latest.ts / 1_000_000) as Seconds;
            if is_recent(last, now) {
                usage.add(Seen { address: hash_network(&hasher, latest.ip), last });
            }
        }
        let addresses = usage.seen.len();
        let levels = levels_reached(addresses);
        self.addresses += addresses - before;
        self.keys_at_level[levels_reached(before)..levels].iter_mut().for_each(|keys| *keys += 1);

        // A key whose line does not fit is logged at its next use.
        let is_news = levels > usage.logged_levels.into() || !is_recent(usage.logged_at, now);
        if levels > 0 && is_news && self.lines_since_sweep < MAX_LINES_A_SWEEP {
            self.lines_since_sweep += 1;
            (usage.logged_at, usage.logged_levels) = (now, levels as u8);
            tracing::warn!(key_hash, addresses, window_seconds = WINDOW, "api_key_used_from_many_addresses");
        }
    }

    fn sweep(&mut self, now: Seconds) {
        (self.swept, self.lines_since_sweep) = (now, 0);
        self.keys.retain(|_, usage| {
            usage.seen.retain(|seen| is_recent(seen.last, now));
            if usage.seen.len() < usage.seen.capacity() / 2 {
                usage.seen.shrink_to_fit();
            }
            !usage.seen.is_empty()
        });
        self.recount();
    }

    /// Frees a quarter of each bound.
    fn make_room(&mut self) {
        let mut excess_keys = self.keys.len().saturating_sub(MAX_KEYS / 4 * 3);
        let mut excess_addresses = self.addresses.saturating_sub(MAX_ADDRESSES / 4 * 3);
        let mut few = 1;
        while excess_keys + excess_addresses > 0 {
            self.keys.retain(|_, usage| {
                let goes = usage.seen.len() <= few && excess_keys + excess_addresses > 0;
                if goes {
                    excess_keys = excess_keys.saturating_sub(1);
                    excess_addresses = excess_addresses.saturating_sub(usage.seen.len());
                }
                !goes
            });
            few *= 2;
        }
        self.recount();
    }

    fn recount(&mut self) {
        (self.addresses, self.keys_at_level) = Default::default();
        for usage in self.keys.values() {
            self.addresses += usage.seen.len();
            self.keys_at_level[..levels_reached(usage.seen.len())].iter_mut().for_each(|keys| *keys += 1);
        }
    }
}

impl Usage {
    fn add(&mut self, new: Seen) {
        if let Some(known) = self.seen.iter_mut().find(|known| known.address == new.address) {
            known.last = known.last.max(new.last);
        } else if self.seen.len() < MAX_ADDRESSES_A_KEY {
            self.seen.push(new);
        } else if let Some(oldest) = self.seen.iter_mut().min_by_key(|known| known.last) {
            *oldest = new;
        }
    }
}

/// One IPv6 host may use any address of its /64, so that counts as one.
fn hash_network(hasher: &impl BuildHasher, address: &str) -> u32 {
    match address.parse::<Ipv6Addr>() {
        Ok(address) => hasher.hash_one(subscriber(address.into())) as u32,
        Err(_) => hasher.hash_one(address) as u32,
    }
}

fn is_recent(time: Seconds, now: Seconds) -> bool {
    now.saturating_sub(time) < WINDOW
}

fn levels_reached(addresses: usize) -> usize {
    LEVELS.iter().take_while(|&&level| addresses >= level).count()
}

#[cfg(test)]
mod tests;
