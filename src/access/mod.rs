//! Whether a caller may: the credential a rule takes, its permissions and its conditions.

pub mod conditions;
mod credential;
mod head;
mod identity;
mod json;
mod permissions;
#[cfg(test)]
mod tests;

pub use credential::{Credential, bearer, bearer_token, credential};
pub use head::{check_request_line, is_dropped};
pub use identity::{Identity, is_tenant_id};
pub use permissions::{Permissions, check_permissions};
