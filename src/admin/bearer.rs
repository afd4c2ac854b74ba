//! Checking `ADMIN_TOKEN` and `METRICS_TOKEN`.

use aws_lc_rs::digest::{SHA256, digest};
use http::{HeaderMap, header::AUTHORIZATION};
use subtle::ConstantTimeEq;

use crate::{access, config::settings::Secret, envelope::ErrorKind};

/// Digests are compared, so that the time taken tells neither a token's bytes nor its length.
pub fn check(headers: &HeaderMap, accepted: &Secret) -> Result<(), ErrorKind> {
    let given = headers.get(AUTHORIZATION).and_then(|value| access::bearer_token(value.to_str().ok()?));
    let given = given.filter(|token| !token.is_empty()).ok_or(ErrorKind::MissingToken)?;
    let hash = |token: &str| digest(&SHA256, token.as_bytes());
    bool::from(hash(accepted.expose()).as_ref().ct_eq(hash(given).as_ref()))
        .then_some(())
        .ok_or(ErrorKind::InvalidToken)
}
