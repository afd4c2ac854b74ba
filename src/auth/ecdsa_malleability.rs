//! The alternate form of a token that has no `jti`.
//!
//! Whoever holds the ECDSA signature `(r, s)` can make `(r, n - s)`, which is just as valid. That
//! alternate has another SHA-256, so a token known only by its hash is revoked if either form is.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::Algorithm;

use super::{jwt::decode_base64, sha256};
use crate::store::keys;

/// Each curve's `n`.
const P256_ORDER: &str = "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551";
const P384_ORDER: &str =
    "ffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973";

/// The `revoked:` key of a verified token's alternate form; `None` unless the algorithm is ECDSA.
pub(super) fn revocation_key(token: &str, algorithm: Algorithm) -> Option<String> {
    let order = match algorithm {
        Algorithm::ES256 => hex::decode(P256_ORDER).ok()?,
        Algorithm::ES384 => hex::decode(P384_ORDER).ok()?,
        _ => return None,
    };
    let (message, signature) = token.rsplit_once('.')?;
    let mut signature = decode_base64(signature)?;
    let mut borrow = 0;
    for (s, n) in signature.iter_mut().rev().zip(order.into_iter().rev()) {
        let difference = i16::from(n) - i16::from(*s) - borrow;
        (*s, borrow) = (difference as u8, i16::from(difference < 0));
    }
    let alternate = format!("{message}.{}", URL_SAFE_NO_PAD.encode(signature));
    Some(keys::revoked(&hex::encode(sha256(&alternate))))
}
