//! WebSocket: after the backend's 101, bytes are copied both ways unread.

use std::time::Duration;

use http::header::{self, HeaderValue};
use http::response::Parts;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, copy_bidirectional};
use tokio::time::{Instant, sleep_until};
use tokio_util::io::InspectReader;

use super::attempt_error::AttemptError;
use super::backend::Lease;
use super::download::MAX_STREAM_IDLE;
use super::headers;
use super::transport::Link;
use crate::header_list;

/// Takes over both connections once the client has been sent `head`.
pub fn open(
    head: &mut Parts,
    client: &mut Option<OnUpgrade>,
    mut link: Box<Link>,
    lease: Lease,
) -> Result<(), AttemptError> {
    // Any other protocol, h2c above all, could carry requests that no check has seen.
    let mut protocols = header_list::members(&head.headers, header::UPGRADE);
    let is_websocket = protocols.next().is_some_and(|name| name.eq_ignore_ascii_case(b"websocket"));
    let is_websocket = is_websocket && protocols.next().is_none();
    drop(protocols);
    headers::clean_reply(&mut head.headers)?;
    let backend = head.extensions.remove::<OnUpgrade>().filter(|_| is_websocket);
    let (mut backend, client) = backend
        .and_then(|backend| Some((backend, client.take()?)))
        .ok_or(AttemptError::Improper("switches to a protocol that was not asked for"))?;
    head.headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    head.headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));

    tokio::spawn(async move {
        let deadline = std::time::Instant::now() + MAX_STREAM_IDLE;
        let handed_over = |cx: &mut std::task::Context<'_>| std::pin::Pin::new(&mut backend).poll(cx);
        let backend = link.wait(handed_over, || deadline).await;
        drop(link);
        if let (Some(Ok(backend)), Ok(client)) = (backend, client.await) {
            splice(TokioIo::new(client), TokioIo::new(backend), MAX_STREAM_IDLE).await;
        }
        drop(lease);
    });
    Ok(())
}

/// Copies until both sides have closed, one fails, or neither sends for `max_idle`.
async fn splice(
    client: impl AsyncRead + AsyncWrite + Unpin,
    backend: impl AsyncRead + AsyncWrite + Unpin,
    max_idle: Duration,
) {
    let expires = Mutex::new(Instant::now() + max_idle);
    let renew = |_: &[u8]| *expires.lock() = Instant::now() + max_idle;
    let (mut client, mut backend) = (InspectReader::new(client, renew), InspectReader::new(backend, renew));
    let idle = async {
        loop {
            let deadline = *expires.lock();
            if deadline <= Instant::now() {
                return;
            }
            sleep_until(deadline).await;
        }
    };
    tokio::select! {
        _ = copy_bidirectional(&mut client, &mut backend) => {}
        () = idle => {}
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_tunnel_closes_five_minutes_after_its_last_byte() {
        let ((mut client, near), (far, mut backend)) = (duplex(64), duplex(64));
        let start = Instant::now();
        tokio::spawn(splice(near, far, MAX_STREAM_IDLE));
        tokio::time::sleep(Duration::from_secs(299)).await;
        backend.write_all(b"ping").await.unwrap();

        let mut received = Vec::new();
        client.read_to_end(&mut received).await.unwrap();
        assert_eq!((&received[..], start.elapsed().as_secs()), (&b"ping"[..], 599));
    }
}
