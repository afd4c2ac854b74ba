//! Why a command failed, and its exit code.

use std::{io, path::PathBuf};

use crate::{
    config::{
        redis_settings::RedisSettingsError, route_file::Problems, secret_file::SecretFileError,
        source::local::LocalError,
    },
    provision::ProvisionError,
    store::{RedisUrlError, StoreError},
};

#[derive(Debug, thiserror::Error)]
pub enum ManageError {
    #[error("give --redis-url or set REDIS_URL; a gateway without Redis is managed through its admin API")]
    NoRedisUrl,
    #[error("standard input must hold one API key, on one line")]
    NotOneKey,
    #[error("--redis-url (REDIS_URL): {0}")]
    RedisUrl(#[from] RedisUrlError),
    #[error(transparent)]
    RedisSettings(#[from] RedisSettingsError),
    #[error(transparent)]
    SecretFile(#[from] SecretFileError),
    #[error("cannot read {}: {cause}", path.display())]
    UnreadableRoutes { path: PathBuf, cause: LocalError },
    #[error("{}", problems.render(name))]
    InvalidRoutes { name: String, problems: Problems },
    #[error("{}{consequence}", lines(regions))]
    Unreachable { regions: Vec<(String, StoreError)>, consequence: &'static str },
    #[error(transparent)]
    Provision(#[from] ProvisionError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl ManageError {
    /// 2 if the command line is wrong, in which case nothing was changed.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::NoRedisUrl
            | Self::NotOneKey
            | Self::RedisUrl(_)
            | Self::RedisSettings(_)
            | Self::SecretFile(_)
            | Self::UnreadableRoutes { .. }
            | Self::InvalidRoutes { .. }
            | Self::Provision(ProvisionError::Invalid(_)) => 2,
            Self::Unreachable { .. } | Self::Provision(_) | Self::Store(_) | Self::Io(_) => 1,
        }
    }
}

fn lines(regions: &[(String, StoreError)]) -> String {
    regions.iter().map(|(name, error)| format!("{name}: {error}\n")).collect()
}
