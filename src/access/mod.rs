//! Whether a request may pass. Everything here is a plain function of what is known about it.

mod angle_parameters;
pub mod body;
mod conditions;
mod credential;
mod cross_site;
mod decision;
mod example;
mod facts;
mod head;
mod identity;
mod json;
mod method_override;
mod outcome;
mod permissions;
mod question;
mod remainder;
mod request_headers;
mod requirement;
mod rewrite_safety;
mod rule_set;
#[cfg(test)]
mod tests;
mod token;
mod token_places;

pub use crate::config::model::CredentialKind;
pub use conditions::{form, path_parts};
pub use credential::{Credential, bearer, bearer_token, credential, find_token};
pub use decision::{Admission, Decision};
pub use example::{Draft, DraftIssuer, TENANT_ID as EXAMPLE_TENANT, USER as EXAMPLE_USER};
pub use facts::{Facts, Input, Known, Upload, Verified};
pub use head::check_request_line;
pub use identity::Identity;
pub use method_override::is_post;
pub use outcome::{Denial, Observations, Step, Unmet, Verdict};
pub use permissions::Permissions;
pub use question::{Action, Answer, Answers, Question, Subject};
pub use request_headers::edit_request_headers;
pub use requirement::account::Cause;
pub use rewrite_safety::covers_guards;
pub use rule_set::{RuleSet, covers};
pub use token::{Claims, ClaimsError, TenantChoice, check_header_type, choose_tenant, not_a_member};
pub use token_places::{OFFER_PREFIX, query_without_tokens, token_in_offer};
