//! Which credential a rule takes from a request.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

use crate::config::model::Credentials;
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CredentialKind {
    Token,
    ApiKey,
}

/// Where a rule takes both and the request has both, the token decides: `Authorization` is
/// forwarded, so it must not pass unverified beside a good key.
pub fn credential<'h>(taken: Credentials, headers: &'h HeaderMap) -> Result<Credential<'h>, Refusal> {
    if taken.is_public() {
        return Ok(Credential::None);
    }
    if taken.jwt
        && let Some(token) = bearer(headers)?
    {
        return Ok(Credential::Bearer(token));
    }
    if taken.api_key
        && let Some(key) = only_value(headers, &API_KEY, ErrorKind::InvalidApiKey)?.filter(|key| !key.is_empty())
    {
        return Ok(Credential::ApiKey(key));
    }
    Err(missing(taken))
}

/// The refusal of a request that has none of the credentials taken.
pub(super) fn missing(taken: Credentials) -> Refusal {
    match (taken.jwt, taken.api_key) {
        (true, true) => Refusal::new(ErrorKind::MissingToken, "A bearer token or an API key is required."),
        (true, false) => ErrorKind::MissingToken.into(),
        (false, _) => ErrorKind::MissingApiKey.into(),
    }
}

/// Backends differ on what may follow the word `bearer`, so whatever does is verified or refused.
pub fn bearer(headers: &HeaderMap) -> Result<Option<&str>, Refusal> {
    let Some(value) = only_value(headers, &AUTHORIZATION, ErrorKind::InvalidToken)? else { return Ok(None) };
    match after_scheme(value) {
        None => Ok(None),
        Some("") => Err(ErrorKind::MissingToken.into()),
        Some(_) => bearer_token(value).map(Some).ok_or_else(|| ErrorKind::InvalidToken.into()),
    }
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

/// The token in an `Authorization` value.
pub fn bearer_token(value: &str) -> Option<&str> {
    after_scheme(value)?.strip_prefix([' ', '\t']).map(str::trim_ascii_start)
}

fn after_scheme(value: &str) -> Option<&str> {
    let (scheme, rest) = value.split_at_checked("Bearer".len())?;
    scheme.eq_ignore_ascii_case("Bearer").then_some(rest)
}
