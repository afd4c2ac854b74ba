//! Servers at the level of sockets, for replies that no HTTP library would send.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};

use super::{Wire, free_port};

type OnConnection = Arc<dyn Fn(TcpStream) -> BoxFuture<'static, ()> + Send + Sync>;

/// A port that accepts connections until it is stopped, and can come back.
pub struct Listener {
    pub address: SocketAddr,
    on_connection: OnConnection,
    accepted: Arc<AtomicUsize>,
    /// Dropping the sender ends the task.
    running: Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>,
}

impl Listener {
    pub fn start(on_connection: OnConnection) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let listener = Self { address, on_connection, accepted: Arc::default(), running: Mutex::default() };
        listener.resume();
        listener
    }

    /// Connections accepted so far.
    pub fn connections(&self) -> usize {
        self.accepted.load(SeqCst)
    }

    /// Closes the port and every open connection, as the death of a process does.
    pub async fn stop(&self) {
        let running = self.running.lock().take();
        if let Some((stop, task)) = running {
            drop(stop);
            task.await.unwrap();
        }
    }

    /// Listens again on the same port.
    pub fn resume(&self) {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        // A child that another test is starting holds a copy of the old socket until its exec.
        socket.set_reuseport(true).unwrap();
        socket.bind(self.address).unwrap();
        let socket = socket.listen(1024).unwrap();
        let (on_connection, accepted) = (self.on_connection.clone(), self.accepted.clone());
        let (stop, mut stopped) = oneshot::channel();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    _ = &mut stopped => break,
                    Some(_) = connections.join_next() => {}
                    connection = socket.accept() => if let Ok((stream, _)) = connection {
                        accepted.fetch_add(1, SeqCst);
                        stream.set_nodelay(true).ok();
                        connections.spawn(on_connection(stream));
                    }
                }
            }
            drop(socket);
            connections.shutdown().await;
        });
        *self.running.lock() = Some((stop, task));
    }
}

/// Runs a script on each connection, which closes when the script ends. It is also a [`Listener`].
pub struct RawBackend(Listener);

impl RawBackend {
    /// The script gets the connection and its number, from 0.
    pub fn new<F>(script: impl Fn(Wire, usize) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let next = AtomicUsize::new(0);
        Self(Listener::start(Arc::new(move |stream| Box::pin(script(Wire::new(stream), next.fetch_add(1, SeqCst))))))
    }

    /// Reads one request, sends these bytes and closes.
    pub fn replying(bytes: impl Into<bytes::Bytes>) -> Self {
        let bytes = bytes.into();
        Self::new(move |mut wire, _| {
            let bytes = bytes.clone();
            async move {
                wire.read_request().await;
                wire.send(bytes).await;
            }
        })
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl std::ops::Deref for RawBackend {
    type Target = Listener;

    fn deref(&self) -> &Listener {
        &self.0
    }
}
