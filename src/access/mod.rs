//! Whether a request may pass. Everything here is a plain function of what is known about it.

mod angle_parameters;
pub mod body;
mod conditions;
mod credential;
mod decision;
mod example;
mod facts;
mod head;
mod identity;
mod json;
mod method_override;
mod outcome;
mod permissions;
mod remainder;
mod request_headers;
mod requirement;
mod rule_set;
#[cfg(test)]
mod tests;

pub use credential::{Credential, CredentialKind, bearer, bearer_token, credential};
pub use decision::{Admission, Decision};
pub use example::Draft;
pub use facts::{Facts, Input, Known, Upload, Verified};
pub use head::{check_request_line, is_dropped};
pub use identity::{ClaimsError, Identity, is_tenant_id};
pub use outcome::{Denial, Observations, Step, Unmet, Verdict};
pub use permissions::Permissions;
pub use request_headers::edit_request_headers;
pub use rule_set::RuleSet;
