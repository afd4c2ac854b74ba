//! Why a route file was not put in force.

use tokio::task::JoinError;

use super::invariants::Unproved;
use crate::{
    config::{
        route_file::Problems,
        source::{ParseSourceError, ReadError},
    },
    pipeline::InstallError,
};

/// `location` is where the file came from, as a log may show it.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Source(#[from] ParseSourceError),
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("{location}: {cause}")]
    Parser { location: String, cause: JoinError },
    #[error("{}", problems.render(location))]
    Invalid { location: String, problems: Problems },
    #[error("{location}: {cause}")]
    Unproved { location: String, cause: Unproved },
    #[error("{location}: {cause}")]
    Install { location: String, cause: InstallError },
}
