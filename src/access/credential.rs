//! Which credential a rule takes from a request.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

use crate::config::model::Rule;
use crate::envelope::{ErrorKind, Refusal};

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// Not `Debug`, so that it cannot reach a log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Credential<'h> {
    /// The rule is public.
    None,
    Bearer(&'h str),
    ApiKey(&'h str),
}

/// Where a rule takes both and the request has both, the token decides: `Authorization` is
/// forwarded, so it must not pass unverified beside a good key.
pub fn credential<'h>(rule: &Rule, headers: &'h HeaderMap) -> Result<Credential<'h>, Refusal> {
    if rule.public {
        return Ok(Credential::None);
    }
    if rule.auth.jwt
        && let Some(token) = bearer(headers)?
    {
        return Ok(Credential::Bearer(token));
    }
    if rule.auth.api_key
        && let Some(key) = only_value(headers, &API_KEY, ErrorKind::InvalidApiKey)?.filter(|key| !key.is_empty())
    {
        return Ok(Credential::ApiKey(key));
    }
    Err(match (rule.auth.jwt, rule.auth.api_key) {
        (true, true) => Refusal::new(ErrorKind::MissingToken, "A bearer token or an API key is required."),
        (true, false) => ErrorKind::MissingToken.into(),
        (false, _) => ErrorKind::MissingApiKey.into(),
    })
}

pub fn bearer(headers: &HeaderMap) -> Result<Option<&str>, Refusal> {
    Ok(only_value(headers, &AUTHORIZATION, ErrorKind::InvalidToken)?.and_then(bearer_token))
}

/// With two values, the backend might read the one that was not checked.
fn only_value<'h>(headers: &'h HeaderMap, name: &HeaderName, invalid: ErrorKind) -> Result<Option<&'h str>, Refusal> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (None, _) => Ok(None),
        (Some(value), None) => str::from_utf8(value.as_bytes().trim_ascii()).map(Some).map_err(|_| invalid.into()),
        _ => Err(Refusal::new(invalid, "The request has more than one credential header.")),
    }
}

pub fn bearer_token(value: &str) -> Option<&str> {
    let (scheme, token) = value.split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case("Bearer ").then(|| token.trim_ascii_start())
}
