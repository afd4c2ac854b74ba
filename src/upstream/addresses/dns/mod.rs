//! Looking up the addresses behind a backend's URL.
//!
//! A [`Source`] stands for one URL: `host` for an ordinary name and `srv` for SRV records. Both ask through `client`
//! (search domains, aliases) and `servers` (one question). Nothing here has a cache.

mod absence;
mod client;
mod error;
mod host;
mod placement;
mod records;
mod servers;
mod srv;
mod system;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

pub use absence::Absence;
pub use error::LookupError;
pub use placement::Placement;

use super::BackendUrl;

/// The least time between look-ups of a name, and the pace while they fail.
pub const MIN_TTL: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(30);
/// Addresses of one name that are used, and targets of one SRV name.
const MAX_ADDRESSES: usize = 256;

pub type Resolver = Arc<dyn Fn(&BackendUrl) -> Box<dyn Source> + Send + Sync>;

pub trait Source: Send {
    fn look_up(&mut self) -> BoxFuture<'_, Result<Answer, LookupError>>;

    /// The name has lost its addresses, so none may come back without a new answer.
    fn forget(&mut self) {}
}

pub struct Answer {
    /// Empty if the records say that there is no service.
    pub found: Vec<Found>,
    pub valid_for: Duration,
    /// The SRV targets whose own look-up has just failed.
    pub failed_targets: Vec<(Arc<str>, LookupError)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Found {
    pub address: SocketAddr,
    /// See `Endpoint::alternate`.
    pub alternate: Option<SocketAddr>,
    /// Only for an address from SRV records.
    pub placement: Option<Placement>,
}

/// With no `servers`, ordinary names go through the system's resolver, as for any other program.
pub fn resolver(servers: &[SocketAddr]) -> Resolver {
    let client = Arc::new(client::Client::new(servers));
    Arc::new(move |url| match &url.srv_name {
        Some(name) => Box::new(srv::Service::new(client.clone(), name)),
        None => Box::new(host::Host::new(client.clone(), &url.host, url.port)),
    })
}
