//! `POST /admin/explain`: a dry run against the rules in force.

use http::StatusCode;
use serde_json::Value;

use crate::access::RuleSet;
use crate::config::settings::DecisionSettings;
use crate::envelope::{ErrorKind, Refusal};
use crate::policy::{self, Request};

/// `body` is `{method, path, headers?, claims?, body?, client_ip?}`.
pub fn explain(rules: &RuleSet, settings: &DecisionSettings, body: &[u8]) -> Result<(StatusCode, Value), Refusal> {
    let request = Request::from_json(body)
        .map_err(|problems| Refusal::new(ErrorKind::InvalidPayload, problems.render("body")))?;
    let explanation =
        serde_json::to_value(policy::explain(rules, settings, &request)).map_err(|_| ErrorKind::Internal)?;
    Ok((StatusCode::OK, explanation))
}
