//! Creating, revoking and rotating API keys.

use aws_lc_rs::rand;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use futures_util::future::join_all;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{ProvisionError, check_tenant_id, find_tier, invalid, key_hash};
use crate::{
    auth::ApiKey,
    config::model::Tiers,
    store::{ApiKeyRecord, Store, StoreError},
};

/// Lets a secret scanner recognise a leaked key.
const KEY_PREFIX: &str = "gw_";
const KEY_BYTES: usize = 32;
const MAX_NAME_BYTES: usize = 256;
const MAX_PERMISSIONS: usize = 1000;
const MAX_PERMISSION_BYTES: usize = 256;
const MAX_OVERLAP_SECONDS: u64 = 365 * 86_400;
/// The year 5138. A later time is a mistake, most likely milliseconds.
const MAX_EXPIRY: u64 = 100_000_000_000;
const NO_SUCH_KEY: ProvisionError = ProvisionError::NotFound("there is no such key");

/// A request to create an API key.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    pub tenant_id: String,
    pub tier: String,
    /// Unix seconds; 0 is never.
    pub expires_at: Option<u64>,
    pub permissions: Option<Vec<String>>,
    pub name: Option<String>,
}

/// A request to replace an API key.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// How long the old key goes on working.
    #[serde(default, alias = "overlap")]
    pub overlap_seconds: u64,
    /// The new key's; by default the old key's.
    pub expires_at: Option<u64>,
}

/// Has no `Debug`, since it holds the key itself.
#[derive(Serialize)]
pub struct IssuedKey {
    pub key: String,
    pub key_hash: String,
    pub tenant_id: String,
    pub tier: String,
    pub expires_at: u64,
    pub permissions: Vec<String>,
    pub name: Option<String>,
    pub created_at: u64,
}

#[derive(Serialize)]
pub struct RotatedKey {
    #[serde(flatten)]
    pub issued: IssuedKey,
    pub old_key_hash: String,
    pub old_key_expires_at: u64,
}

#[derive(Serialize)]
pub struct RevokedKey {
    pub key_hash: String,
    pub revoked: bool,
}

pub async fn create(regions: &[Store], tiers: &Tiers, new: NewKey) -> Result<IssuedKey, ProvisionError> {
    let NewKey { tenant_id, tier, expires_at, permissions, name } = new;
    let name = name.filter(|name| !name.is_empty());
    if name.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
        return invalid(format!("a key's name is at most {MAX_NAME_BYTES} bytes"));
    }
    let permissions = permissions.unwrap_or_default();
    check_tenant_id(&tenant_id)?;
    find_tier(tiers, &tier)?;
    check_permissions(&permissions)?;
    let expires_at = checked_expiry(expires_at.unwrap_or(0))?;
    issue(regions, ApiKeyRecord { tenant_id, tier, expires_at, permissions, name, created_at: None }).await
}

/// Tries every region, even after one has failed.
pub async fn revoke(regions: &[Store], hash: &str) -> Result<RevokedKey, ProvisionError> {
    let key_hash = key_hash(hash)?;
    let existed = everywhere(regions, |store| store.delete_api_key(&key_hash)).await?;
    if !existed.contains(&true) {
        return Err(NO_SUCH_KEY);
    }
    tracing::info!(key_hash, "API key revoked");
    Ok(RevokedKey { key_hash, revoked: true })
}

pub async fn rotate(regions: &[Store], hash: &str, rotation: Rotation) -> Result<RotatedKey, ProvisionError> {
    let old_key_hash = key_hash(hash)?;
    if rotation.overlap_seconds > MAX_OVERLAP_SECONDS {
        return invalid(format!("the overlap is at most {MAX_OVERLAP_SECONDS} seconds"));
    }
    let found = everywhere(regions, |store| store.api_key(&old_key_hash)).await?;
    let old = found.into_iter().flatten().next().ok_or(NO_SUCH_KEY)?;
    if rotation.expires_at.is_none() && (1..=now()).contains(&old.expires_at) {
        return invalid("the key has expired; give the new key an expires_at of its own");
    }
    // An overlap never lengthens the old key's life.
    let old_key_expires_at = match old.expires_at {
        0 => now() + rotation.overlap_seconds,
        expires_at => expires_at.min(now() + rotation.overlap_seconds),
    };
    let expires_at = rotation.expires_at.map_or(Ok(old.expires_at), checked_expiry)?;
    let issued = issue(regions, ApiKeyRecord { expires_at, ..old }).await?;
    // If this fails nobody learns the new key, so its record grants nothing.
    match rotation.overlap_seconds {
        0 => everywhere(regions, |store| store.delete_api_key(&old_key_hash)).await.map(drop)?,
        _ => everywhere(regions, |store| store.expire_api_key(&old_key_hash, old_key_expires_at)).await.map(drop)?,
    }
    tracing::info!(key_hash = old_key_hash, new_key_hash = issued.key_hash, "API key rotated");
    Ok(RotatedKey { issued, old_key_hash, old_key_expires_at })
}

/// Puts a new key in every region, or takes it back out of those that it reached.
async fn issue(regions: &[Store], record: ApiKeyRecord) -> Result<IssuedKey, ProvisionError> {
    let created_at = now();
    let record = ApiKeyRecord { created_at: Some(created_at), ..record };
    let mut random = [0; KEY_BYTES];
    rand::fill(&mut random).expect("the system has a random number generator");
    let key = format!("{KEY_PREFIX}{}", URL_SAFE_NO_PAD.encode(random));
    let key_hash = ApiKey::hash_of(&key);
    if let Err(error) = everywhere(regions, |store| store.put_api_key(&key_hash, &record)).await {
        // A record left behind is harmless, since nobody has its key.
        let _ = everywhere(regions, |store| store.delete_api_key(&key_hash)).await;
        return Err(error.into());
    }
    let ApiKeyRecord { tenant_id, tier, expires_at, permissions, name, .. } = record;
    tracing::info!(key_hash, tenant_id, tier, "API key created");
    Ok(IssuedKey { key, key_hash, tenant_id, tier, expires_at, permissions, name, created_at })
}

/// Finishes the call in every region, then reports the first failure.
pub(super) async fn everywhere<'a, T, F: Future<Output = Result<T, StoreError>>>(
    regions: &'a [Store],
    call: impl Fn(&'a Store) -> F,
) -> Result<Vec<T>, StoreError> {
    let calls: Vec<_> = regions.iter().map(call).collect();
    join_all(calls).await.into_iter().collect()
}

fn checked_expiry(expires_at: u64) -> Result<u64, ProvisionError> {
    match expires_at {
        0 => Ok(0),
        MAX_EXPIRY.. => invalid("expires_at is in Unix seconds, not milliseconds"),
        _ if expires_at <= now() => invalid("expires_at is in the past; it is in Unix seconds, and 0 is never"),
        _ => Ok(expires_at),
    }
}

/// They are stored, and forwarded, joined by commas.
fn check_permissions(permissions: &[String]) -> Result<(), ProvisionError> {
    if permissions.len() > MAX_PERMISSIONS {
        return invalid(format!("a key has at most {MAX_PERMISSIONS} permissions"));
    }
    let is_name = |name: &str| {
        (1..=MAX_PERMISSION_BYTES).contains(&name.len())
            && name.trim() == name
            && !name.contains(|c: char| c == ',' || c.is_control())
    };
    permissions.iter().find(|name| !is_name(name)).map_or(Ok(()), |name| {
        invalid(format!(
            "the permission \"{name:.64}\" must be 1 to {MAX_PERMISSION_BYTES} bytes, without commas or outer blanks"
        ))
    })
}

fn now() -> u64 {
    Timestamp::now().as_second().try_into().unwrap_or(0)
}
