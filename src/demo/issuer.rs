//! A token issuer whose key lasts as long as the process.

use aws_lc_rs::{
    error::Unspecified,
    signature::{Ed25519KeyPair, KeyPair},
};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use serde_json::json;

/// The issuer, the audience and the key's id.
pub const NAME: &str = "demo";
const TOKEN_LIFETIME_SECONDS: i64 = 7 * 24 * 3600;

pub struct Issuer {
    key: Ed25519KeyPair,
}

impl Issuer {
    pub fn generate() -> Result<Self, Unspecified> {
        Ok(Self { key: Ed25519KeyPair::generate()? })
    }

    pub fn jwks(&self) -> String {
        let public = BASE64.encode(self.key.public_key());
        json!({ "keys": [{ "kty": "OKP", "crv": "Ed25519", "kid": NAME, "x": public }] }).to_string()
    }

    pub fn token(&self, user: &str, tenant: &str, permissions: &[&str]) -> String {
        let header = json!({ "alg": "EdDSA", "kid": NAME });
        let claims = json!({
            "iss": NAME,
            "aud": NAME,
            "exp": jiff::Timestamp::now().as_second() + TOKEN_LIFETIME_SECONDS,
            "sub": user,
            "tenant": tenant,
            "perms": permissions,
        });
        let signed = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
        format!("{signed}.{}", BASE64.encode(self.key.sign(signed.as_bytes())))
    }
}
