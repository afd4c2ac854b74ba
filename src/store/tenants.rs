//! API keys and tenants' limits, as they are kept.

use std::str::FromStr;

use super::{Engine, Store, StoreError, keys, primitives::Fields};

/// What `apikey:{hash}` holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ApiKeyRecord {
    pub tenant_id: String,
    /// Empty if the record has none; the tenant's config must then give every limit.
    pub tier: String,
    /// Unix seconds; 0 is never.
    pub expires_at: u64,
    pub permissions: Vec<String>,
    /// For people to tell keys apart.
    pub name: Option<String>,
    /// Unix seconds.
    pub created_at: Option<u64>,
}

/// What `tenant:{id}:config` holds. A limit that it leaves out comes from the key's tier.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TenantConfig {
    /// The tier that the limits were copied from, for people to read.
    pub tier: Option<String>,
    pub rate_per_sec: Option<f64>,
    pub burst: Option<u32>,
    /// -1 is unlimited.
    pub daily_quota: Option<i64>,
    pub monthly_quota: Option<i64>,
}

impl Store {
    pub async fn api_key(&self, hash: &str) -> Result<Option<ApiKeyRecord>, StoreError> {
        self.read_hash(&keys::api_key(hash), parse_api_key).await
    }

    /// The hash of every key, or `None` if there are more than `limit`.
    pub async fn api_key_hashes(&self, limit: usize) -> Result<Option<Vec<String>>, StoreError> {
        let mut found = Vec::new();
        match &self.engine {
            Engine::Memory(memory) => found = memory.hash_keys(),
            Engine::Redis(remote) => {
                let pattern = keys::api_key("*");
                let mut scan = remote.scan(&pattern).await?;
                while found.len() <= limit
                    && let Some(page) = scan.next_page().await?
                {
                    found.extend(page);
                }
            }
        }
        let hashes: Vec<_> = found.iter().filter_map(|key| Some(key.strip_prefix(keys::API_KEY)?.to_owned())).collect();
        Ok((hashes.len() <= limit).then_some(hashes))
    }

    pub async fn put_api_key(&self, hash: &str, record: &ApiKeyRecord) -> Result<(), StoreError> {
        let mut fields = vec![
            ("tenant_id", record.tenant_id.clone()),
            ("tier", record.tier.clone()),
            ("expires_at", record.expires_at.to_string()),
        ];
        if !record.permissions.is_empty() {
            fields.push(("permissions", record.permissions.join(",")));
        }
        fields.extend(record.name.clone().map(|name| ("name", name)));
        fields.extend(record.created_at.map(|time| ("created_at", time.to_string())));
        self.set_fields(&keys::api_key(hash), &fields).await
    }

    /// Leaves a key that has been deleted meanwhile deleted.
    pub async fn expire_api_key(&self, hash: &str, expires_at: u64) -> Result<(), StoreError> {
        let key = keys::api_key(hash);
        self.update_field(&key, "expires_at", expires_at.to_string()).await?;
        self.listeners.changed(&key);
        Ok(())
    }

    /// Returns whether the key existed. This instance has forgotten it by then, without waiting for Redis's report.
    pub async fn delete_api_key(&self, hash: &str) -> Result<bool, StoreError> {
        let key = keys::api_key(hash);
        let deleted = self.delete(std::slice::from_ref(&key)).await?;
        self.listeners.changed(&key);
        Ok(deleted > 0)
    }

    pub async fn tenant_config(&self, tenant: &str) -> Result<Option<TenantConfig>, StoreError> {
        self.read_hash(&keys::tenant_config(tenant), parse_tenant_config).await
    }

    pub async fn put_tenant_config(&self, tenant: &str, config: &TenantConfig) -> Result<(), StoreError> {
        let fields = [
            ("tier", config.tier.clone()),
            ("rate_per_sec", config.rate_per_sec.map(|rate| rate.to_string())),
            ("burst", config.burst.map(|burst| burst.to_string())),
            ("daily_quota", config.daily_quota.map(|quota| quota.to_string())),
            ("monthly_quota", config.monthly_quota.map(|quota| quota.to_string())),
        ];
        let fields: Vec<_> = fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        self.set_fields(&keys::tenant_config(tenant), &fields).await
    }

    async fn read_hash<T>(
        &self,
        key: &str,
        parse: fn(Fields) -> Result<T, FieldError>,
    ) -> Result<Option<T>, StoreError> {
        let fields = self.fields(key).await?;
        (!fields.is_empty()).then(|| parse(fields).map_err(|problem| StoreError::malformed(key, problem))).transpose()
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum FieldError {
    #[error("tenant_id is missing or not printable")]
    TenantId,
    #[error("{name} is \"{text:.40}\" but must be {wanted}")]
    Number { name: &'static str, text: String, wanted: &'static str },
}

pub(super) fn parse_api_key(mut fields: Fields) -> Result<ApiKeyRecord, FieldError> {
    let expires_at = number(&fields, "expires_at", "Unix seconds, or 0 for never", |at: &f64| {
        // Python's time.time() has a fraction; only an exact 0 may mean never.
        *at == 0.0 || (1.0..1e18).contains(at)
    })?;
    let permissions = fields.remove("permissions").unwrap_or_default();
    let tenant_id = fields.remove("tenant_id").filter(|id| !id.is_empty() && !id.contains(char::is_control));
    Ok(ApiKeyRecord {
        tenant_id: tenant_id.ok_or(FieldError::TenantId)?,
        tier: fields.remove("tier").unwrap_or_default(),
        expires_at: expires_at.unwrap_or(0.0) as u64,
        permissions: permissions.split(',').map(str::trim).filter(|name| !name.is_empty()).map(Into::into).collect(),
        name: fields.remove("name").filter(|name| !name.is_empty()),
        created_at: fields.get("created_at").and_then(|text| creation_time(text.trim())),
    })
}

/// Another service may write this field in any form, which must not make its key invalid.
fn creation_time(text: &str) -> Option<u64> {
    let unix = text.parse::<f64>().ok().filter(|seconds| (1.0..1e11).contains(seconds)).map(|seconds| seconds as u64);
    unix.or_else(|| text.parse::<jiff::Timestamp>().ok()?.as_second().try_into().ok())
}

fn parse_tenant_config(mut fields: Fields) -> Result<TenantConfig, FieldError> {
    let quota = |name| number(&fields, name, "a whole number, or -1 for unlimited", |quota| *quota >= -1);
    Ok(TenantConfig {
        rate_per_sec: number(&fields, "rate_per_sec", "a number above 0", |rate: &f64| {
            rate.is_finite() && *rate > 0.0
        })?,
        burst: number(&fields, "burst", "a whole number from 1 to 4294967295", |burst| *burst > 0)?,
        daily_quota: quota("daily_quota")?,
        monthly_quota: quota("monthly_quota")?,
        tier: fields.remove("tier"),
    })
}

fn number<T: FromStr>(
    fields: &Fields,
    name: &'static str,
    wanted: &'static str,
    valid: fn(&T) -> bool,
) -> Result<Option<T>, FieldError> {
    let parse = |text: &String| {
        text.trim().parse().ok().filter(valid).ok_or_else(|| FieldError::Number { name, text: text.clone(), wanted })
    };
    fields.get(name).map(parse).transpose()
}
