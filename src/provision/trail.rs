//! Reading a key's audit trail.

use std::{cmp::Reverse, collections::HashSet};

use jiff::Timestamp;
use serde::Serialize;

use super::{ProvisionError, key_hash, keys::everywhere};
use crate::store::{AUDIT_LENGTH, AuditRecord, Store};

pub const DEFAULT_ENTRIES: usize = 20;
/// Streams are trimmed roughly, so they may be somewhat longer than their nominal length.
const MAX_ENTRIES: usize = 2 * AUDIT_LENGTH;
const MINUTE_US: u64 = 60_000_000;

#[derive(Debug, Serialize)]
pub struct Trail {
    pub key_hash: String,
    /// Among the entries that are still kept. Many addresses for one key suggest that it has leaked.
    pub addresses_last_minute: usize,
    /// Newest first.
    pub entries: Vec<AuditRecord>,
}

/// The newest `count` entries over all regions.
pub async fn read(regions: &[Store], hash: &str, count: usize) -> Result<Trail, ProvisionError> {
    let key_hash = key_hash(hash)?;
    let mut entries = everywhere(regions, |store| store.audit_trail(&key_hash, MAX_ENTRIES)).await?.concat();
    // Instances write in batches, so a stream is not quite in the order of its requests.
    entries.sort_by_key(|entry| Reverse(entry.ts));
    let since = u64::try_from(Timestamp::now().as_microsecond()).unwrap_or(0).saturating_sub(MINUTE_US);
    let addresses: HashSet<_> = entries.iter().take_while(|entry| entry.ts >= since).map(|entry| &entry.ip).collect();
    let addresses_last_minute = addresses.len();
    entries.truncate(count);
    Ok(Trail { key_hash, addresses_last_minute, entries })
}
