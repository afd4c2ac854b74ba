//! Idle connections. Each worker thread keeps its own, so taking one needs no lock.

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;

use super::http2::Multiplexed;
use super::link::Link;
use crate::upstream::addresses::Endpoint;

/// Idle HTTP/1 connections that one worker keeps to one address.
const MAX_IDLE: usize = 512;
const SWEEP_EVERY: Duration = Duration::from_secs(1);
/// A connection that stays idle for this many sweeps is closed.
const MAX_IDLE_SWEEPS: u32 = 30;

thread_local! {
    static POOL: RefCell<Pool> = RefCell::default();
}

#[derive(Default)]
struct Pool {
    by_endpoint: HashMap<u64, EndpointPool>,
    sweeping: bool,
}

/// The connections to one address.
struct EndpointPool {
    endpoint: Weak<Endpoint>,
    /// Taken newest first, so that the ones a burst left over grow old and are closed.
    http1: Vec<Idle<Box<Link>>>,
    http2: Vec<Idle<Arc<Multiplexed>>>,
}

struct Idle<T> {
    connection: T,
    sweeps: u32,
}

pub fn take_http1(endpoint: &Endpoint) -> Option<Box<Link>> {
    POOL.with_borrow_mut(|pool| Some(pool.by_endpoint.get_mut(&endpoint.id)?.http1.pop()?.connection))
}

pub fn put_http1(endpoint: &Arc<Endpoint>, connection: Box<Link>) {
    POOL.with_borrow_mut(|pool| {
        let idle = &mut pool.for_endpoint(endpoint).http1;
        if idle.len() < MAX_IDLE {
            idle.push(Idle { connection, sweeps: 0 });
        }
    });
}

/// An HTTP/2 connection with room for one more stream; it may have yet to connect.
pub fn share_http2(endpoint: &Arc<Endpoint>) -> Arc<Multiplexed> {
    POOL.with_borrow_mut(|pool| {
        let open = &mut pool.for_endpoint(endpoint).http2;
        open.retain(|idle| idle.connection.is_usable());
        if let Some(idle) = open.iter_mut().find(|idle| idle.connection.has_room()) {
            idle.sweeps = 0;
            return idle.connection.clone();
        }
        let connection = Arc::<Multiplexed>::default();
        open.push(Idle { connection: connection.clone(), sweeps: 0 });
        connection
    })
}

impl Pool {
    fn for_endpoint(&mut self, endpoint: &Arc<Endpoint>) -> &mut EndpointPool {
        if !self.sweeping {
            self.sweeping = true;
            tokio::spawn(sweep_until_empty());
        }
        self.by_endpoint.entry(endpoint.id).or_insert_with(|| EndpointPool {
            endpoint: Arc::downgrade(endpoint),
            http1: Vec::new(),
            http2: Vec::new(),
        })
    }

    /// Returns whether anything is left.
    fn sweep(&mut self) -> bool {
        self.by_endpoint.retain(|_, pool| pool.sweep());
        self.sweeping = !self.by_endpoint.is_empty();
        self.sweeping
    }
}

impl EndpointPool {
    fn sweep(&mut self) -> bool {
        if self.endpoint.upgrade().is_none_or(|endpoint| endpoint.has_departed()) {
            return false;
        }
        self.http1.retain_mut(|idle| {
            idle.sweeps += 1;
            idle.sweeps <= MAX_IDLE_SWEEPS && idle.connection.is_ready()
        });
        self.http2.retain_mut(|idle| {
            idle.sweeps = if idle.connection.streams() == 0 { idle.sweeps + 1 } else { 0 };
            idle.sweeps <= MAX_IDLE_SWEEPS && idle.connection.is_usable()
        });
        !(self.http1.is_empty() && self.http2.is_empty())
    }
}

async fn sweep_until_empty() {
    loop {
        tokio::time::sleep(SWEEP_EVERY).await;
        if !POOL.with_borrow_mut(Pool::sweep) {
            return;
        }
    }
}
