//! Operations on API keys and tenants, shared by the admin API and the commands. Those that write take one store
//! for each region.

pub mod key_list;
pub mod keys;
pub mod tenants;
pub mod trail;
pub mod usage;

use crate::{
    config::model::is_tenant_id,
    config::model::{Tier, Tiers},
    envelope::{ErrorKind, Refusal},
    store::{ListError, StoreError},
};

#[derive(Debug, thiserror::Error)]
pub enum ProvisionError {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(&'static str),
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A list cannot be given whole.
    #[error(transparent)]
    Incomplete(ListError),
}

impl From<ListError> for ProvisionError {
    fn from(error: ListError) -> Self {
        match error {
            ListError::Store(error) => Self::Store(error),
            other => Self::Incomplete(other),
        }
    }
}

impl From<ProvisionError> for Refusal {
    fn from(error: ProvisionError) -> Self {
        match error {
            ProvisionError::Invalid(problem) => Self::new(ErrorKind::InvalidPayload, problem),
            ProvisionError::Incomplete(cause) => Self::new(ErrorKind::InvalidPayload, cause.to_string()),
            ProvisionError::NotFound(what) => Self::new(ErrorKind::NotFound, what),
            ProvisionError::Store(error) => {
                tracing::error!(%error, "an admin request failed");
                match error {
                    StoreError::Malformed(_) => Self::new(ErrorKind::DependencyUnavailable, error.to_string()),
                    StoreError::Unavailable(_) => Self::new(ErrorKind::DependencyUnavailable, "Redis is unavailable."),
                }
            }
        }
    }
}

fn invalid<T>(problem: impl Into<String>) -> Result<T, ProvisionError> {
    Err(ProvisionError::Invalid(problem.into()))
}

fn check_tenant_id(id: &str) -> Result<(), ProvisionError> {
    if is_tenant_id(id) { Ok(()) } else { invalid("a tenant id is 1 to 64 of letters, digits, `.`, `_` and `-`") }
}

fn find_tier<'a>(tiers: &'a Tiers, name: &str) -> Result<&'a Tier, ProvisionError> {
    tiers.0.get(name).ok_or_else(|| {
        let known = tiers.0.keys().map(|name| &**name).collect::<Vec<_>>().join(", ");
        ProvisionError::Invalid(format!("unknown tier \"{name:.64}\"; the tiers are {known}"))
    })
}

/// In lower case, as it is stored. The error never quotes the text, which may be a key pasted by mistake.
pub fn key_hash(text: &str) -> Result<String, ProvisionError> {
    let is_hash = text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let not_a_hash = ProvisionError::NotFound("there is no such key: a key hash is 64 hexadecimal digits");
    is_hash.then(|| text.to_ascii_lowercase()).ok_or(not_a_hash)
}
