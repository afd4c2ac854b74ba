//! Ends WebSockets, streamed replies and gRPC calls when their callers lose access.
//!
//! A stream keeps its request. When something that it depends on changes, that request passes the stages again.

mod bodies;
mod kept_request;
mod recheck;
mod schedule;
mod slow_issuers;
mod stream;

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use futures_util::StreamExt;
use http::HeaderMap;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, mpsc},
    time::{sleep, timeout},
};

pub use self::{bodies::trailers_only, kept_request::KeptRequest};
use self::{schedule::Queue, slow_issuers::SlowIssuers, stream::Stream};
use super::{Exchange, Gateway};
use crate::envelope::{ErrorKind, Refusal};

/// The longest between two sweeps while a stream is open, and the shortest.
const SWEEP_EVERY: Duration = Duration::from_millis(100);
const SWEEP_PAUSE: Duration = Duration::from_millis(25);
/// Past this age of the store's last heartbeat, changes may be going unreported.
const MAX_HEARTBEAT_AGE: Duration = Duration::from_millis(600);
/// A poll comes this often, or less so where that keeps all of them to 10,000 a second.
const SHORTEST_POLL: Duration = Duration::from_millis(500);
const POLL_TIME_A_STREAM: Duration = Duration::from_micros(100);
/// More streams than this that need user-sub in one sweep are a crowd.
const LARGEST_FEW: usize = 16;

/// The streams that have opened since the last sweep. The limits on connections and on backends bound them.
#[derive(Default)]
pub struct Streams {
    opened: Mutex<Vec<Weak<Stream>>>,
    has_opened: Notify,
    slow_issuers: SlowIssuers,
}

impl Streams {
    /// For an admitted request whose fields were `headers` after the rule's changes. It is watched until dropped.
    pub fn open(&self, exchange: &Exchange, headers: HeaderMap) -> Result<Arc<Stream>, ErrorKind> {
        let stream = Arc::new(Stream::new(KeptRequest::of(exchange, headers)?));
        self.opened.lock().push(Arc::downgrade(&stream));
        self.has_opened.notify_one();
        Ok(stream)
    }
}

/// Checks an admitted request again, as if it were an open stream. Unlike a stream, it is refused if in doubt.
pub async fn check_again(gateway: &Gateway, request: KeptRequest) -> Result<(), Refusal> {
    let stream = Stream::new(request);
    recheck::judge(gateway, &stream, Queue::Permissions).await.map_err(|refused| refused.refusal)?;
    let is_undecided = stream.schedule.lock().is_undecided;
    if is_undecided { Err(ErrorKind::DependencyUnavailable.into()) } else { Ok(()) }
}

/// Looks at each open stream for what has changed or come due. That costs no call to the store.
pub async fn watch(gateway: Arc<Gateway>) {
    let queues = Queue::ALL.map(|queue| start_checking(gateway.clone(), queue));
    let (changes, mut open) = (&gateway.auth.changes, Vec::<Weak<Stream>>::new());
    loop {
        if open.is_empty() {
            // No change is missed: a new stream's first check comes after collecting has begun again.
            changes.set_wanted(false);
            gateway.streams.has_opened.notified().await;
            changes.set_wanted(true);
        }
        open.append(&mut gateway.streams.opened.lock());
        let (changed, now) = (changes.take(), Instant::now());
        let is_watched = gateway.store.watch_of_all().is_some_and(|watch| now < watch.through + MAX_HEARTBEAT_AGE);
        let poll = SHORTEST_POLL.max(POLL_TIME_A_STREAM * open.len() as u32);
        let mut due = Vec::new();
        open.retain(|weak| {
            let Some(stream) = weak.upgrade() else { return false };
            due.extend(
                stream.schedule.lock().take_due(&changed, now, is_watched, poll).map(|queue| (queue, stream.clone())),
            );
            true
        });
        let is_crowd = due.iter().filter(|(queue, _)| *queue == Queue::Permissions).count() > LARGEST_FEW;
        for (queue, stream) in due {
            let queue = if is_crowd && queue == Queue::Permissions { Queue::ManyPermissions } else { queue };
            if stream.schedule.lock().join(queue) {
                queues[queue as usize].send(Arc::downgrade(&stream)).ok();
            }
        }
        sleep(SWEEP_PAUSE).await;
        timeout(SWEEP_EVERY - SWEEP_PAUSE, changes.arrival()).await.ok();
    }
}

/// A stream is in each queue at most once.
fn start_checking(gateway: Arc<Gateway>, queue: Queue) -> mpsc::UnboundedSender<Weak<Stream>> {
    let (sender, mut due) = mpsc::unbounded_channel::<Weak<Stream>>();
    tokio::spawn(async move {
        let check = async |stream: Weak<Stream>| {
            if let Some(stream) = stream.upgrade() {
                recheck::run(&gateway, &stream, queue).await;
            }
        };
        futures_util::stream::poll_fn(|cx| due.poll_recv(cx)).for_each_concurrent(queue.concurrency(), check).await;
    });
    sender
}
