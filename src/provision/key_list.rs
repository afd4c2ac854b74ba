//! The list of API keys, a page at a time.

use serde::Serialize;

use super::{ProvisionError, key_hash};
use crate::store::{ApiKeyRecord, Cursor, Store};

/// A page ends with the step that brings it to this many keys.
const FULL_PAGE: usize = 500;
/// Or after this many steps, so that a page comes soon even if few keys are the tenant's.
const MAX_STEPS: usize = 50;

#[derive(Serialize)]
pub struct ListedKey {
    pub key_hash: String,
    pub tenant_id: String,
    pub tier: String,
    pub name: Option<String>,
    /// Unix seconds; `None` if the record does not say.
    pub created_at: Option<u64>,
    /// Unix seconds; 0 is never.
    pub expires_at: u64,
}

pub struct KeyPage {
    pub keys: Vec<ListedKey>,
    /// `None` on the last page. An earlier page may be empty.
    pub next: Option<Cursor>,
}

pub async fn page(store: &Store, tenant: Option<&str>, mut cursor: Option<Cursor>) -> Result<KeyPage, ProvisionError> {
    let mut keys = Vec::new();
    for _ in 0..MAX_STEPS {
        let (found, next) = store.api_keys_from(cursor).await?;
        // A record under any other name matches no key, and its name could be a key stored by mistake.
        let is_hash = |text: &String| key_hash(text).is_ok_and(|hash| hash == *text);
        let wanted =
            found.into_iter().filter(|(hash, key)| tenant.is_none_or(|id| id == key.tenant_id) && is_hash(hash));
        keys.extend(wanted.map(|(key_hash, ApiKeyRecord { tenant_id, tier, name, created_at, expires_at, .. })| {
            ListedKey { key_hash, tenant_id, tier, name, created_at, expires_at }
        }));
        cursor = next;
        if cursor.is_none() || keys.len() >= FULL_PAGE {
            break;
        }
    }
    keys.sort_by(|a, b| (&a.tenant_id, a.created_at, &a.key_hash).cmp(&(&b.tenant_id, b.created_at, &b.key_hash)));
    keys.dedup_by(|a, b| a.key_hash == b.key_hash);
    Ok(KeyPage { keys, next: cursor })
}
