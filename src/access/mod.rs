//! Whether a caller may: the credential a rule takes, its permissions and its conditions.

pub mod conditions;
mod credential;
mod identity;
mod json;
mod permissions;
#[cfg(test)]
mod tests;

pub use credential::{Credential, bearer_token, credential};
pub use identity::{Identity, is_tenant_id};
pub use permissions::{Permissions, check_permissions};
