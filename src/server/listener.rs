//! Accepts connections and hands them to the workers.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::{connection::Accepted, error::ServeError, site::Site, workers::Workers};
use crate::telemetry::Throttle;

const BACKLOG: i32 = 4096;
/// Finds clients that vanished while a stream or tunnel was quiet.
const KEEPALIVE: Duration = Duration::from_secs(60);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(20);

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    pub site: Arc<Site>,
}

impl Listener {
    /// `setting` names the port in an error.
    pub fn bind(setting: &'static str, address: SocketAddr, site: Site) -> Result<Self, ServeError> {
        let listen = || -> io::Result<Self> {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.set_nonblocking(true)?;
            // Accepted sockets inherit these two.
            socket.set_tcp_nodelay(true)?;
            socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
            socket.bind(&address.into())?;
            socket.listen(BACKLOG)?;
            let socket = TcpListener::from_std(socket.into())?;
            Ok(Self { address: socket.local_addr()?, socket, site: Arc::new(site) })
        };
        listen().map_err(|cause| ServeError::Listen { setting, address, cause })
    }

    pub async fn accept(self, workers: Arc<Workers>, closing: CancellationToken) {
        let warnings = Throttle::new();
        let dispatch = |(stream, peer)| {
            if let Some(permit) = self.site.capacity.permit() {
                workers.take(Accepted { stream, peer, permit, site: self.site.clone() });
            }
        };
        while let Some(accepted) = closing.run_until_cancelled(self.socket.accept()).await {
            match accepted.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))) {
                Ok(connection) => dispatch(connection),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if warnings.allows() {
                        tracing::warn!(%error, "cannot accept a connection");
                    }
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
        // These clients are connected already, and closing the port would reset them.
        if let Ok(socket) = self.socket.into_std() {
            std::iter::from_fn(|| socket.accept().ok()).take(BACKLOG as usize).for_each(dispatch);
        }
    }
}
