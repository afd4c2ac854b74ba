//! Ports for servers that cannot pick their own, or that must come back on the same one.

use std::fs::File;
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;

use parking_lot::Mutex;
use tokio::net::TcpSocket;

// Below the kernel's ephemeral range, also after a Redis Cluster node adds 10,000 for its bus.
const PORTS: Range<u16> = 10_000..20_000;
const BLOCK: u16 = 50;

/// The unused part of the latest block, and the locks that keep other test processes off our blocks.
static CLAIMED: Mutex<(Range<u16>, Vec<File>)> = Mutex::new((0..0, Vec::new()));

/// A port that no other test, in this process or another, is given.
pub fn free_port() -> u16 {
    let (unused, locks) = &mut *CLAIMED.lock();
    let is_free = |port: u16| probe(port).is_ok();
    loop {
        if let Some(port) = unused.find(|port| is_free(*port) && is_free(port + 10_000)) {
            return port;
        }
        let (first, lock) = PORTS.step_by(BLOCK.into()).find_map(claim).expect("every block of test ports is taken");
        *unused = first..first + BLOCK;
        locks.push(lock);
    }
}

/// Binds without listening. A child that another test is starting holds a copy of the socket until its exec,
/// and a copy that listened would keep the port's owner from binding it.
fn probe(port: u16) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
    Ok(socket)
}

fn claim(first: u16) -> Option<(u16, File)> {
    let path = std::env::temp_dir().join(format!("api-gateway-test-ports-{first}.lock"));
    let lock = File::open(&path).or_else(|_| File::create(&path)).ok()?;
    lock.try_lock().ok()?;
    Some((first, lock))
}

/// A loopback URL that refuses connections.
pub fn dead_url() -> String {
    format!("http://127.0.0.1:{}", free_port())
}

#[test]
fn a_probe_that_is_still_open_leaves_the_port_free_and_a_listener_does_not() {
    let port = free_port();
    let _open = probe(port).unwrap();
    let _owner = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).unwrap();
    assert!(probe(port).is_err());
}
