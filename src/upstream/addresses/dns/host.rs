//! The addresses of an ordinary name.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use hickory_resolver::proto::rr::Name;

use super::client::{Client, Search};
use super::records::Records;
use super::{Answer, Found, LookupError, MAX_ADDRESSES, Source, system};

/// The system's resolver tells no TTL. Where one is known, only a shorter one counts.
const REFRESH_EVERY: Duration = Duration::from_secs(5);

pub struct Host {
    client: Arc<Client>,
    search: Search,
    port: u16,
}

impl Host {
    pub fn new(client: Arc<Client>, name: &str, port: u16) -> Self {
        Self { client, search: Search::new(name), port }
    }

    async fn ask_system(&mut self) -> Result<Records<SocketAddr>, LookupError> {
        match system::look_up(&self.search.written, self.port).await {
            Ok(values) => Ok(Records { values, ttl: REFRESH_EVERY }),
            Err(LookupError::NoSuchName) if self.client.system.hides_outages() => self.ask_servers().await,
            Err(cause) => Err(cause),
        }
    }

    async fn ask_servers(&mut self) -> Result<Records<SocketAddr>, LookupError> {
        let Self { client, search, port } = self;
        let Records { values, ttl } = match client.local_addresses(&Name::from_ascii(&search.written)?) {
            Some(found) => found,
            None => search.run(client.full_names(&search.written)?, |name| client.addresses(name)).await?,
        };
        Ok(Records { values: values.into_iter().map(|address| (address, *port).into()).collect(), ttl })
    }
}

impl Source for Host {
    fn look_up(&mut self) -> BoxFuture<'_, Result<Answer, LookupError>> {
        Box::pin(async {
            let Records { values, ttl } =
                if self.client.has_own_servers() { self.ask_servers().await? } else { self.ask_system().await? };
            Ok(Answer { found: arrange(values), valid_for: ttl.min(REFRESH_EVERY), failed_targets: Vec::new() })
        })
    }
}

/// The addresses of one host to balance over, each with one to fall back on.
///
/// A name with both families is as a rule one server twice, often reachable over only one of
/// them (`localhost`). So its IPv6 address is not balanced over, only tried when IPv4 refuses.
pub fn arrange(mut all: Vec<SocketAddr>) -> Vec<Found> {
    all.sort_unstable();
    all.dedup();
    let (v4, v6): (Vec<_>, Vec<_>) = all.into_iter().partition(SocketAddr::is_ipv4);
    let (primary, alternate) = if v4.is_empty() { (v6, None) } else { (v4, v6.first().copied()) };
    primary.into_iter().take(MAX_ADDRESSES).map(|address| Found { address, alternate, placement: None }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ipv6_is_balanced_over_only_where_there_is_no_ipv4() {
        let [v4, v6] = ["127.0.0.1:80", "[::1]:80"].map(|address| address.parse::<SocketAddr>().unwrap());
        let only = |address, alternate| [Found { address, alternate, placement: None }];
        assert_eq!(arrange(vec![v6, v4, v4]), only(v4, Some(v6)));
        assert_eq!(arrange(vec![v6]), only(v6, None));
    }
}
