//! The settings that say how to reach Redis.

use std::{path::PathBuf, sync::Arc, time::Duration};

use clap::{Args, ValueEnum};

use super::settings::{FailureMode, Secret, any_time};
use crate::store::{RedisTarget, RedisUrlError, Store, TlsFileError, TlsFiles};

const MAX_AUDIT_SECONDS: f64 = 100.0 * 365.0 * 86_400.0;

#[derive(Args, Clone, Debug)]
pub struct RedisSettings {
    /// redis://, rediss:// or redis+sentinel:// [default: an in-process store, for one instance]
    #[arg(long, env, help_heading = "Redis")]
    pub redis_url: Option<Secret>,
    /// Limits while Redis is down: per instance (open) or 503 (closed)
    #[arg(long, env, default_value = "open", ignore_case = true, help_heading = "Redis")]
    pub redis_failure_mode: FailureMode,
    #[command(flatten)]
    security: RedisSecurity,
    /// Seconds for which an idle audit stream is kept [default: for ever]
    #[arg(long, env, value_parser = audit_ttl, help_heading = "Redis")]
    audit_ttl: Option<Duration>,
}

// What the gateway and the commands that work on Redis both need beside the URL.
#[derive(Args, Clone, Debug)]
pub struct RedisSecurity {
    /// PEM file of the authorities that sign Redis's certificates [default: the system's]
    #[arg(long, env, global = true, help_heading = "Redis")]
    redis_ca_path: Option<PathBuf>,
    /// PEM file of the client certificate to show to Redis
    #[arg(long, env, global = true, help_heading = "Redis")]
    redis_cert_path: Option<PathBuf>,
    /// PEM file of that certificate's private key
    #[arg(long, env, global = true, help_heading = "Redis")]
    redis_key_path: Option<PathBuf>,
    /// google: the password is the service account's access token [default: the URL's password]
    #[arg(long, env, global = true, ignore_case = true, help_heading = "Redis")]
    redis_auth: Option<RedisAuth>,
}

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
enum RedisAuth {
    Google,
}

/// The text names the setting at fault.
#[derive(Debug, thiserror::Error)]
pub enum RedisSettingsError {
    #[error("REDIS_URL: {0}")]
    Url(#[from] RedisUrlError),
    #[error(transparent)]
    TlsFile(#[from] TlsFileError),
    #[error("REDIS_CERT_PATH and REDIS_KEY_PATH must be set together")]
    HalfAnIdentity,
    #[error("{0} needs a REDIS_URL that starts with rediss:// or rediss+sentinel://")]
    NoTls(&'static str),
    #[error("REDIS_AUTH needs REDIS_URL")]
    NoUrl,
    #[error("REDIS_AUTH=google takes the place of a password; remove the one in REDIS_URL")]
    TwoPasswords,
    #[error("REDIS_AUTH=google: {}", crate::google::NOT_BUILT)]
    NoGoogle,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "expected a number of seconds above 0, or a time such as 90d, up to 100 years; leave it unset to keep streams for ever"
)]
struct BadAuditTtl;

impl RedisSettings {
    /// Returns at once and connects in the background, on the current runtime.
    pub fn open_store(&self) -> Result<Store, RedisSettingsError> {
        let mut target = self.redis_url.as_ref().map(|url| url.expose().parse::<RedisTarget>()).transpose()?;
        self.security.apply(target.as_mut_slice())?;
        if self.security.redis_auth.is_some() && target.as_ref().is_some_and(|target| !target.uses_tls()) {
            tracing::warn!("REDIS_AUTH=google without rediss:// sends the access token unencrypted");
        }
        Ok(Store::open(target.as_ref()).with_audit_ttl(self.audit_ttl))
    }
}

impl RedisSecurity {
    /// A setting that would have no effect is an error, since whoever gave it expects its protection.
    pub fn apply(&self, targets: &mut [RedisTarget]) -> Result<(), RedisSettingsError> {
        if self.redis_cert_path.is_some() != self.redis_key_path.is_some() {
            return Err(RedisSettingsError::HalfAnIdentity);
        }
        let identity = self.redis_cert_path.clone().zip(self.redis_key_path.clone());
        let files = Arc::new(TlsFiles::load(self.redis_ca_path.clone(), identity)?);
        for (name, path) in [("REDIS_CA_PATH", &self.redis_ca_path), ("REDIS_CERT_PATH", &self.redis_cert_path)] {
            if path.is_some() && !targets.iter().any(RedisTarget::uses_tls) {
                return Err(RedisSettingsError::NoTls(name));
            }
        }
        let uses_google_token = self.redis_auth == Some(RedisAuth::Google);
        match uses_google_token {
            true if !cfg!(feature = "gcp") => return Err(RedisSettingsError::NoGoogle),
            true if targets.is_empty() => return Err(RedisSettingsError::NoUrl),
            true if targets.iter().any(RedisTarget::has_password) => return Err(RedisSettingsError::TwoPasswords),
            _ => targets.iter_mut().for_each(|target| target.secure(files.clone(), uses_google_token)),
        }
        Ok(())
    }
}

/// Rounds up to the whole seconds that `EXPIRE` takes.
fn audit_ttl(text: &str) -> Result<Duration, BadAuditTtl> {
    let seconds =
        any_time(text).map(|time| time.as_secs_f64()).filter(|seconds| *seconds > 0.0 && *seconds <= MAX_AUDIT_SECONDS);
    seconds.map(|seconds| Duration::from_secs(seconds.ceil() as u64)).ok_or(BadAuditTtl)
}
