//! Idle connections. Each worker thread keeps its own, so taking one needs no lock.

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::http2::Multiplexed;
use super::link::Link;
use crate::upstream::addresses::Endpoint;

/// Idle HTTP/1 connections that one worker keeps to one address.
const MAX_IDLE: usize = 512;
const SWEEP_EVERY: Duration = Duration::from_secs(1);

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
    http1: Vec<Idle>,
    http2: Vec<Arc<Multiplexed>>,
}

struct Idle {
    connection: Box<Link>,
    /// From then on it is not used again.
    until: Instant,
}

pub fn take_http1(endpoint: &Endpoint, now: Instant) -> Option<Box<Link>> {
    POOL.with_borrow_mut(|pool| {
        let idle = &mut pool.by_endpoint.get_mut(&endpoint.id)?.http1;
        std::iter::from_fn(|| idle.pop()).find(|idle| now < idle.until).map(|idle| idle.connection)
    })
}

pub fn put_http1(endpoint: &Arc<Endpoint>, connection: Box<Link>, until: Instant) {
    POOL.with_borrow_mut(|pool| {
        let idle = &mut pool.for_endpoint(endpoint).http1;
        if idle.len() < MAX_IDLE {
            idle.push(Idle { connection, until });
        }
    });
}

/// An HTTP/2 connection with room for one more stream; it may have yet to connect.
pub fn share_http2(endpoint: &Arc<Endpoint>) -> Arc<Multiplexed> {
    POOL.with_borrow_mut(|pool| {
        let (open, now) = (&mut pool.for_endpoint(endpoint).http2, Instant::now());
        open.retain(|connection| connection.is_worth_keeping(now));
        let connection = open.iter().find(|connection| connection.has_room()).cloned().unwrap_or_else(|| {
            let connection = Arc::<Multiplexed>::default();
            open.push(connection.clone());
            connection
        });
        connection.keep_for(endpoint.backend_url.idle_timeout);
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
        let now = Instant::now();
        self.http1.retain_mut(|idle| now < idle.until && idle.connection.is_ready());
        self.http2.retain(|connection| connection.is_worth_keeping(now));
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
