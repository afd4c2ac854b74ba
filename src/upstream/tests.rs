//! What the built binary cannot be made to show: a name that changes, and long waits.

use std::net::{IpAddr, SocketAddr};

use axum::body::Body;
use futures_util::future::BoxFuture;
use http::Request;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::watch;

use super::addresses::dns::{Answer, Found, LookupError, Source};
use super::*;
use crate::client_address::ClientAddress;
use crate::config::route_file;
use crate::envelope::ErrorKind;

const PATIENCE: Duration = Duration::from_secs(60);

struct Server {
    address: SocketAddr,
    open_connections: watch::Sender<usize>,
}

impl Server {
    /// Answers every request with its own address.
    async fn start() -> Self {
        Self::replying(|body| format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())).await
    }

    async fn replying(reply_from: fn(String) -> String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Self { address: listener.local_addr().unwrap(), open_connections: watch::Sender::new(0) };
        let (reply, open) = (reply_from(server.address.to_string()), server.open_connections.clone());
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (reply, open) = (reply.clone(), open.clone());
                tokio::spawn(async move {
                    open.send_modify(|count| *count += 1);
                    let mut lines = BufReader::new(stream).lines();
                    while let Ok(Some(line)) = lines.next_line().await {
                        if line.is_empty() {
                            lines.get_mut().write_all(reply.as_bytes()).await.unwrap();
                        }
                    }
                    open.send_modify(|count| *count -= 1);
                });
            }
        });
        server
    }

    async fn all_closed(&self) {
        let mut open = self.open_connections.subscribe();
        tokio::time::timeout(PATIENCE, open.wait_for(|&count| count == 0)).await.unwrap().unwrap();
    }
}

/// The addresses of a name, which does not exist if there are none. `None` is an outage.
#[derive(Clone)]
struct Zone(Arc<Mutex<Option<Vec<SocketAddr>>>>);

impl Source for Zone {
    fn look_up(&mut self) -> BoxFuture<'_, Result<Answer, LookupError>> {
        Box::pin(async {
            let addresses = self.0.lock().clone().ok_or(LookupError::NoServers)?;
            let found: Vec<_> =
                addresses.into_iter().map(|address| Found { address, alternate: None, placement: None }).collect();
            if found.is_empty() {
                return Err(LookupError::NoSuchName);
            }
            Ok(Answer { found, valid_for: Duration::from_secs(5), failed_targets: Vec::new() })
        })
    }
}

/// A backend at a name that resolves to whatever `zone` holds.
struct Named {
    zone: Zone,
    file: RouteFile,
    backends: Backends,
}

impl Named {
    fn new(records: &[SocketAddr]) -> Self {
        let zone = Zone(Arc::new(Mutex::new(Some(records.to_vec()))));
        let source = zone.clone();
        let upstreams = Upstreams::with_resolver(Arc::new(move |url| {
            assert_eq!(url.name(), "users.test");
            Box::new(source.clone())
        }));
        // Time that a test skips counts against `timeout`.
        let text = r#"{ "backends": { "users": { "url": "http://users.test", "connect_timeout": 60000 } },
                        "/**": { "backend": "users", "public": true, "retry": 0, "timeout": 280000 } }"#;
        let Ok(file) = route_file::parse(text.as_bytes(), &|_| None) else { panic!("a bad route file") };
        Self { backends: upstreams.configure(&file).unwrap(), zone, file }
    }

    /// Changes the records, and lets the time of one refresh pass.
    async fn resolve_to(&self, records: &[SocketAddr]) {
        self.answer_for(6, Some(records)).await;
    }

    async fn answer_for(&self, seconds: u64, records: Option<&[SocketAddr]>) {
        *self.zone.0.lock() = records.map(Vec::from);
        skip(Duration::from_secs(seconds)).await;
    }

    async fn get(&self) -> Result<Body, ErrorKind> {
        let (rule, trace) = (&self.file.rules[0], &Trace::default());
        let call = Call {
            rule,
            backend: 0,
            path: http::uri::PathAndQuery::from_static("/").into(),
            caller: &ClientAddress::from(IpAddr::from([192, 0, 2, 1])),
            fetch: None,
            trace,
        };
        let mut forwarding = self.backends.prepare(call, Request::new(Body::empty())).unwrap();
        let reply = self.backends.forward(&mut forwarding).await.result;
        Ok(reply.map_err(|refusal| refusal.kind)?.into_body().into_body())
    }

    async fn who_answers(&self) -> Result<SocketAddr, ErrorKind> {
        let body = self.get().await?;
        Ok(str::from_utf8(&axum::body::to_bytes(body, 100).await.unwrap()).unwrap().parse().unwrap())
    }
}

async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::sleep(time).await;
    tokio::time::resume();
}

#[tokio::test]
async fn requests_follow_the_name_and_connections_to_a_departed_address_close() {
    let (old, new) = (Server::start().await, Server::start().await);
    let backend = Named::new(&[old.address]);
    assert_eq!(backend.who_answers().await, Ok(old.address));

    backend.resolve_to(&[old.address, new.address]).await;
    let both = [backend.who_answers().await, backend.who_answers().await];
    assert!(both.contains(&Ok(old.address)) && both.contains(&Ok(new.address)), "{both:?}");
    assert_eq!(*old.open_connections.borrow(), 1, "an address that stays keeps its connection");

    backend.resolve_to(&[new.address]).await;
    for _ in 0..2 {
        assert_eq!(backend.who_answers().await, Ok(new.address));
    }
    old.all_closed().await;
    assert_eq!(*new.open_connections.borrow(), 1, "it was not idleness that closed it");
}

#[tokio::test]
async fn a_name_may_appear_late_and_outlives_a_resolver_outage() {
    let server = Server::start().await;
    let backend = Named::new(&[]);
    assert_eq!(backend.who_answers().await, Err(ErrorKind::Unreachable));
    for records in [Some(&[server.address][..]), None] {
        backend.answer_for(90, records).await;
        assert_eq!(backend.who_answers().await, Ok(server.address));
    }
}

#[tokio::test]
async fn a_name_that_has_not_existed_for_thirty_seconds_has_no_address_until_it_returns() {
    let server = Server::start().await;
    let backend = Named::new(&[server.address]);
    for _ in 0..2 {
        backend.resolve_to(&[server.address]).await;
        backend.answer_for(29, Some(&[])).await;
        assert_eq!(backend.who_answers().await, Ok(server.address), "each absence counts from its own start");
    }
    backend.answer_for(8, Some(&[])).await;
    assert_eq!(backend.who_answers().await, Err(ErrorKind::Unreachable));
    server.all_closed().await;
    backend.answer_for(10, None).await;
    assert_eq!(backend.who_answers().await, Err(ErrorKind::Unreachable), "an outage brings nothing back");
    backend.resolve_to(&[server.address]).await;
    assert_eq!(backend.who_answers().await, Ok(server.address));
}

#[tokio::test]
async fn an_outage_neither_completes_an_absence_nor_ends_it() {
    let server = Server::start().await;
    let backend = Named::new(&[server.address]);
    backend.who_answers().await.unwrap();
    backend.answer_for(10, Some(&[])).await;
    backend.answer_for(90, None).await;
    assert_eq!(backend.who_answers().await, Ok(server.address));
    backend.answer_for(2, Some(&[])).await;
    assert_eq!(backend.who_answers().await, Err(ErrorKind::Unreachable));
}

#[tokio::test]
async fn an_idle_connection_is_closed_after_half_a_minute() {
    let server = Server::start().await;
    let backend = Named::new(&[server.address]);
    backend.who_answers().await.unwrap();
    skip(Duration::from_secs(20)).await;
    assert_eq!(*server.open_connections.borrow(), 1);
    skip(Duration::from_secs(12)).await;
    server.all_closed().await;
}

#[tokio::test]
async fn an_event_stream_may_be_quiet_for_five_minutes() {
    let server = Server::replying(|_| "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n".into()).await;
    let stream = Named::new(&[server.address]).get().await.unwrap();
    tokio::time::pause();
    let began = tokio::time::Instant::now();
    assert!(axum::body::to_bytes(stream, 100).await.is_err());
    assert_eq!((began.elapsed().as_secs_f64() / 60.0).round(), 5.0);
}
