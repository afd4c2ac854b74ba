//! Revocations, permissions, the JWKS and the route file, as they are kept.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Store, StoreError, Stored, keys, primitives::Write};

/// The one value of a `revoked:` key that does not mean revoked.
pub(super) const GOOD_TOKEN: &[u8] = b"false";
const RULE_TTL: Duration = Duration::from_secs(300);

impl Store {
    /// Whether the token is revoked; `None` if nobody has checked.
    pub async fn revocation(&self, id: &str) -> Result<Option<Stored<bool>>, StoreError> {
        match self.get(&keys::revoked(id)).await {
            Ok(stored) => Ok(stored.map(|Stored { value, ttl }| Stored { value: value != GOOD_TOKEN, ttl })),
            Err(StoreError::Malformed(_)) => Ok(Some(Stored { value: true, ttl: None })),
            Err(error) => Err(error),
        }
    }

    /// Returns false, and writes nothing, if the token has been revoked meanwhile.
    pub async fn remember_good_token(&self, id: &str, ttl: Duration) -> Result<bool, StoreError> {
        let written = self.set(&keys::revoked(id), GOOD_TOKEN, Some(ttl), Write::IfAbsent).await?;
        Ok(written || !self.revocation(id).await?.is_some_and(|revoked| revoked.value))
    }

    pub async fn revoke_token(&self, id: &str, ttl: Duration) -> Result<(), StoreError> {
        self.set_revoked(&keys::revoked(id), ttl).await
    }

    /// `tenant` is empty for a caller without one.
    pub async fn permissions(&self, user: &str, tenant: &str) -> Result<Option<Stored<Vec<String>>>, StoreError> {
        let key = keys::rbac(user, tenant);
        let Some(Stored { value, ttl }) = self.get(&key).await? else { return Ok(None) };
        let value = parse_permissions(&value, user).map_err(|problem| StoreError::malformed(&key, problem))?;
        Ok(Some(Stored { value, ttl }))
    }

    /// Never overwrites, since what is there may be newer. Returns whether it wrote.
    pub async fn put_permissions(
        &self,
        user: &str,
        tenant: &str,
        permissions: &[String],
        ttl: Duration,
    ) -> Result<bool, StoreError> {
        let record = json!({"user_id": user, "tenant_id": tenant, "permissions": permissions, "resolved_at": now()});
        self.set(&keys::rbac(user, tenant), record.to_string().as_bytes(), Some(ttl), Write::IfAbsent).await
    }

    /// `None` stands for all. Returns how many records there were.
    pub async fn delete_permissions(&self, user: Option<&str>, tenant: Option<&str>) -> Result<usize, StoreError> {
        if let (Some(user), Some(tenant)) = (user, tenant) {
            return self.delete(&[keys::rbac(user, tenant)]).await;
        }
        self.delete_matching(&keys::rbac_pattern(user, tenant), |key| keys::is_rbac_of(key, user, tenant)).await
    }

    /// A JWKS document, with `fetched_at` beside `keys`.
    pub async fn jwks(&self) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.get(keys::JWKS).await?.map(|stored| stored.value))
    }

    /// Takes the JWKS document as its publisher sent it.
    pub async fn put_jwks(&self, document: impl AsRef<[u8]>, ttl: Duration) -> Result<(), StoreError> {
        let document: Value =
            serde_json::from_slice(document.as_ref()).map_err(|error| StoreError::malformed(keys::JWKS, error))?;
        let record = json!({"keys": document["keys"], "fetched_at": now()});
        self.set(keys::JWKS, record.to_string().as_bytes(), Some(ttl), Write::Always).await.map(drop)
    }

    pub async fn route_document(&self) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.get(keys::ROUTE_DOCUMENT).await?.map(|stored| stored.value))
    }

    pub async fn put_route_document(&self, document: &[u8]) -> Result<(), StoreError> {
        self.set(keys::ROUTE_DOCUMENT, document, None, Write::Always).await.map(drop)
    }

    /// Writes each `(pattern, METHOD, json)` for 300 s.
    pub async fn publish_rules(&self, rules: Vec<(String, String, String)>) -> Result<(), StoreError> {
        let entries = rules.into_iter().map(|(pattern, method, json)| (keys::rule(&pattern, &method), json));
        self.set_all(entries.collect(), RULE_TTL).await
    }

    /// Deletes each `(pattern, METHOD)`.
    pub async fn withdraw_rules(&self, rules: Vec<(String, String)>) -> Result<(), StoreError> {
        let keys: Vec<_> = rules.iter().map(|(pattern, method)| keys::rule(pattern, method)).collect();
        self.delete(&keys).await.map(drop)
    }
}

#[derive(Debug, thiserror::Error)]
enum PermissionsError {
    #[error("not JSON")]
    NotJson,
    #[error("its user_id is another user's")]
    OtherUser,
    #[error("it has no permissions")]
    Missing,
    #[error("permissions is not a list of names")]
    NotNames,
}

fn parse_permissions(record: &[u8], user: &str) -> Result<Vec<String>, PermissionsError> {
    let list = match serde_json::from_slice(record).map_err(|_| PermissionsError::NotJson)? {
        Value::Object(mut record) => {
            // Another writer may have left a colon in a tenant, which makes its key read as this user's.
            let owner = record.get("user_id").and_then(Value::as_str);
            if user.contains(':') && owner.is_some_and(|owner| owner != user) {
                return Err(PermissionsError::OtherUser);
            }
            // Go writes an empty list as `null`.
            match record.remove("permissions").ok_or(PermissionsError::Missing)? {
                Value::Null => return Ok(Vec::new()),
                list => list,
            }
        }
        list => list,
    };
    serde_json::from_value(list).map_err(|_| PermissionsError::NotNames)
}

fn now() -> String {
    format!("{:.0}", Timestamp::now())
}
