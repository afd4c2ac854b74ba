//! Following a name as its addresses change.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::{Addresses, BackendUrl};

const REFRESH_EVERY: Duration = Duration::from_secs(5);
/// The pace while the name does not resolve, or one of its addresses is out.
const RETRY_EVERY: Duration = Duration::from_secs(1);
/// Addresses of one name that are used.
const MAX_ADDRESSES: usize = 256;

pub type Resolver = Arc<dyn Fn(String, u16) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>> + Send + Sync>;

/// The system's resolver, so that `/etc/hosts` and search domains work as for any other program.
pub fn resolver(_servers: &[SocketAddr]) -> Resolver {
    Arc::new(|host, port| Box::pin(async move { Ok(tokio::net::lookup_host((host, port)).await?.collect()) }))
}

/// Runs until the backend is gone. While look-ups fail, the last addresses stay in use.
pub async fn follow(addresses: Weak<Addresses>, backend_url: Arc<BackendUrl>, resolver: Resolver) {
    let mut failing = None;
    loop {
        let found = resolver(backend_url.host.clone(), backend_url.port).await.and_then(arrange);
        let Some(current) = addresses.upgrade() else { return };
        match &found {
            Ok((primary, alternate)) => current.replace(&backend_url, primary, *alternate),
            Err(error) if failing != Some(true) => {
                tracing::warn!(backend = &*current.backend, host = backend_url.host, %error, "backend_name_unresolved");
            }
            Err(_) => {}
        }
        if failing.replace(found.is_err()).is_none() {
            current.note_first_lookup();
        }
        drop(current);

        let mut waited = Duration::ZERO;
        while waited < REFRESH_EVERY {
            tokio::time::sleep(RETRY_EVERY).await;
            waited += RETRY_EVERY;
            match addresses.upgrade() {
                None => return,
                Some(current) if found.is_err() || current.has_unfit(&backend_url) => break,
                Some(_) => {}
            }
        }
    }
}

/// The addresses to balance over, and one to fall back on.
///
/// A name with both families is as a rule one server twice, often reachable over only one of
/// them (`localhost`). So its IPv6 address is not balanced over, only tried when IPv4 refuses.
fn arrange(mut found: Vec<SocketAddr>) -> io::Result<(Vec<SocketAddr>, Option<SocketAddr>)> {
    found.sort_unstable();
    found.dedup();
    let (v4, v6): (Vec<_>, Vec<_>) = found.into_iter().partition(SocketAddr::is_ipv4);
    let (mut primary, alternate) = if v4.is_empty() { (v6, None) } else { (v4, v6.first().copied()) };
    if primary.is_empty() {
        return Err(io::Error::other("the name has no address"));
    }
    primary.truncate(MAX_ADDRESSES);
    Ok((primary, alternate))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ipv6_is_balanced_over_only_where_there_is_no_ipv4() {
        let [v4, v6] = ["127.0.0.1:80", "[::1]:80"].map(|address| address.parse().unwrap());
        assert_eq!(arrange(vec![v6, v4, v4]).unwrap(), (vec![v4], Some(v6)));
        assert_eq!(arrange(vec![v6]).unwrap(), (vec![v6], None));
    }
}
