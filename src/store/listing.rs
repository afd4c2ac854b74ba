//! Going through all API keys, or all of a month's counts, in steps that never hold Redis up.

use std::{collections::BTreeMap, fmt, str::FromStr};

use jiff::civil::Date;
use redis::Value;

use super::{
    ApiKeyRecord, Engine, Store, StoreError, keys,
    quotas::parse_count,
    remote::{Remote, decode},
    tenants::parse_api_key,
};

/// Tenants in one month's usage.
const MAX_TENANTS: usize = 1_000_000;
/// Keys that the in-memory store gives in one step.
const MEMORY_STEP: usize = 1000;

/// Where a listing goes on. It holds no state, so any instance can continue it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Cursor {
    /// A hash of the masters and their slots.
    pub(super) layout: u64,
    pub(super) master: usize,
    pub(super) position: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum ListError {
    #[error("the cursor is not one that this list gave")]
    NotACursor,
    #[error("Redis's masters or slots have changed since the list began, so keys could be missed; start it again")]
    LayoutChanged,
    #[error("more than {MAX_TENANTS} tenants have used that month")]
    TooManyTenants,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}-{:x}-{:x}", self.layout, self.master, self.position)
    }
}

impl FromStr for Cursor {
    type Err = ListError;

    fn from_str(text: &str) -> Result<Self, ListError> {
        let parts: Option<Vec<_>> = text.splitn(3, '-').map(|part| u64::from_str_radix(part, 16).ok()).collect();
        let Some(&[layout, master, position]) = parts.as_deref() else { return Err(ListError::NotACursor) };
        Ok(Self { layout, master: master.try_into().map_err(|_| ListError::NotACursor)?, position })
    }
}

impl Store {
    /// The API keys among about a thousand keys of the store, each with its hash. Malformed records are no keys.
    pub async fn api_keys_from(
        &self,
        cursor: Option<Cursor>,
    ) -> Result<(Vec<(String, ApiKeyRecord)>, Option<Cursor>), ListError> {
        let (names, records, next): (Vec<String>, Vec<_>, _) = match &self.engine {
            Engine::Memory(memory) => {
                let (names, next) = memory.api_keys_from(cursor.unwrap_or_default().position, MEMORY_STEP);
                let records = names.iter().map(|name| Ok(memory.fields(name))).collect();
                (names, records, next.map(|position| Cursor { position, ..Cursor::default() }))
            }
            Engine::Redis(remote) => {
                let (names, replies, next) = read_step(remote, &keys::api_key("*"), "HGETALL", cursor).await?;
                let records = names.iter().zip(replies).map(|(name, reply)| decode(name, Some(reply))).collect();
                (names, records, next)
            }
        };
        let mut found = Vec::new();
        for (name, fields) in names.iter().zip(records) {
            let record = match fields {
                Err(error @ StoreError::Unavailable(_)) => return Err(error.into()),
                fields => fields.ok().and_then(|fields| parse_api_key(fields).ok()),
            };
            found.extend(name.strip_prefix(keys::API_KEY).map(String::from).zip(record));
        }
        Ok((found, next))
    }

    /// Each tenant's count in the month of `day`. It fails rather than leave a tenant out.
    pub async fn monthly_usage(&self, day: Date) -> Result<BTreeMap<String, u64>, ListError> {
        let pattern = keys::monthly_quota("*", day);
        let (start, end) = pattern.split_once('*').unwrap_or_default();
        let tenant = |key: &str| Some(key.strip_prefix(start)?.strip_suffix(end)?.to_owned());
        let remote = match &self.engine {
            Engine::Memory(memory) => return Ok(memory.quota_counts(tenant)),
            Engine::Redis(remote) => remote,
        };
        let (mut usage, mut cursor) = (BTreeMap::new(), None);
        loop {
            let (names, replies, next) = read_step(remote, &pattern, "GET", cursor).await?;
            for (name, reply) in names.iter().zip(replies) {
                let count = parse_count(name, decode(name, Some(reply))?)?;
                usage.extend(tenant(name).map(|tenant| (tenant, count)));
            }
            if usage.len() > MAX_TENANTS {
                return Err(ListError::TooManyTenants);
            }
            let Some(next) = next else { return Ok(usage) };
            cursor = Some(next);
        }
    }
}

/// The keys of one `SCAN`, and the reply to `verb` for each.
async fn read_step(
    remote: &Remote,
    pattern: &str,
    verb: &str,
    cursor: Option<Cursor>,
) -> Result<(Vec<String>, Vec<Value>, Option<Cursor>), ListError> {
    let (names, next) = remote.scan_step(pattern, cursor).await?;
    let replies = remote.read_each(verb, &names).await?;
    Ok((names, replies, next))
}
