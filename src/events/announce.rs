//! An event's effect on Redis, and telling the other instances.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::event::{Event, revocation_ttl};
use crate::store::{CONFIG_CHANNEL, EVENTS_CHANNEL, Store, StoreError};

/// Marks this process's announcements, so that it knows them when they come back.
pub static PROCESS_ID: LazyLock<String> = LazyLock::new(|| format!("{:032x}", fastrand::u128(..)));

/// Updates Redis, then tells every instance. In the other order an instance could drop its copy
/// and read the old value again. `leeway` is how long past `exp` a token is accepted.
pub async fn announce(store: &Store, event: &Event, leeway: Duration) -> Result<(), StoreError> {
    update_store(store, event, leeway).await?;
    let channel = if matches!(event, Event::TenantChanged { .. }) { CONFIG_CHANNEL } else { EVENTS_CHANNEL };
    store.publish(channel, event.announcement(&PROCESS_ID)).await
}

pub async fn update_store(store: &Store, event: &Event, leeway: Duration) -> Result<(), StoreError> {
    match event {
        Event::PermissionsChanged { user, tenant } => {
            store.delete_permissions(user.as_deref(), tenant.as_deref()).await.map(drop)
        }
        Event::TokenRevoked { jti, exp } => store.revoke_token(jti, ttl_from_now(*exp, leeway)).await,
        Event::KeysRotated | Event::RoutesChanged | Event::TenantChanged { .. } => Ok(()),
    }
}

pub fn ttl_from_now(exp: Option<u64>, leeway: Duration) -> Duration {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    revocation_ttl(exp, now.as_secs(), leeway)
}
