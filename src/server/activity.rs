//! What a client connection is doing, and how long it may go on doing so.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed},
    task::Waker,
};

use futures_util::task::AtomicWaker;

use super::capacity::ConnectionPermit;

/// To send a request's head, the TLS handshake included.
const HEAD_SECONDS: u32 = 15;
/// Longer than the 600 s of Google's load balancers, which must be the side that closes.
const IDLE_SECONDS: u32 = 620;
/// Replaces both of those while the port is nearly full.
const CROWDED_SECONDS: u32 = 3;
/// For a client to take any more of a reply.
const READER_SECONDS: u32 = 60;
/// For a connection with no request left to close by itself.
const CLOSING_SECONDS: u32 = 5;

/// A connection that has carried more than this in one piece keeps large buffers until it closes.
const BULKY_BYTES: usize = 16 << 10;
/// From this size on a connection has outgrown its first buffer, and holds a quarter of what a bulky one does.
const GROWN_BYTES: usize = 8 << 10;
/// The total over all connections, at 4 for a bulky one and 1 for a grown one, past which they are not kept alive.
/// At twice this total, a large head is cut off.
const MAX_BULK: usize = 4096;

static BULK: AtomicUsize = AtomicUsize::new(0);

/// Written by the connection's worker alone, so no order between the fields is needed.
#[derive(Default)]
pub struct Activity {
    requests: AtomicU32,
    /// Replies that have yet to be asked for their next piece.
    untaken: AtomicU32,
    head_bytes: AtomicUsize,
    head: SweepCount,
    idle: SweepCount,
    reader: SweepCount,
    closing: SweepCount,
    /// HTTP/2 or a tunnel: bytes between requests are not the start of a head.
    is_framed: AtomicBool,
    is_http2: AtomicBool,
    /// A reply streams over HTTP/1.0, where only the close of the connection may mark its end.
    is_open_ended: AtomicBool,
    had_body: AtomicBool,
    /// The latest request's body has not been read to its end.
    has_unread_body: AtomicBool,
    /// A request has ended since the socket last asked.
    has_ended: AtomicBool,
    bulk: AtomicUsize,
    is_finishing: AtomicBool,
    is_aborted: AtomicBool,
    task: AtomicWaker,
}

/// Counts sweeps; 0 is stopped.
#[derive(Default)]
struct SweepCount(AtomicU32);

impl SweepCount {
    fn reset(&self) {
        self.0.store(0, Relaxed);
    }

    fn has_passed(&self, seconds: u32) -> bool {
        self.0.fetch_add(1, Relaxed) >= seconds
    }
}

impl Activity {
    pub fn new() -> Self {
        let activity = Self::default();
        // The time for the first head runs before any of it has come.
        activity.head_bytes.store(1, Relaxed);
        activity
    }

    pub fn wake_with(&self, task: &Waker) {
        self.task.register(task);
    }

    /// False if there is no room for a head this large.
    pub fn note_read(&self, bytes: usize) -> bool {
        if self.requests.load(Relaxed) > 0 || self.is_framed.load(Relaxed) {
            self.note_piece(bytes);
            return true;
        }
        let total = self.head_bytes.load(Relaxed) + bytes;
        self.head_bytes.store(total, Relaxed);
        self.note_piece(total) < 2 * MAX_BULK
    }

    /// Returns the bulk of all connections, if this piece added to it.
    pub fn note_piece(&self, bytes: usize) -> usize {
        let bulk = if bytes > BULKY_BYTES { 4 } else { usize::from(bytes >= GROWN_BYTES) };
        if bulk <= self.bulk.load(Relaxed) {
            return 0;
        }
        BULK.fetch_add(bulk - self.bulk.swap(bulk, Relaxed), Relaxed)
    }

    pub fn is_too_bulky_to_keep(&self) -> bool {
        self.bulk.load(Relaxed) > 0 && BULK.load(Relaxed) > MAX_BULK
    }

    /// Returns how many are in flight now.
    pub fn begin_request(&self, has_body: bool) -> usize {
        self.had_body.store(has_body, Relaxed);
        self.has_unread_body.store(has_body, Relaxed);
        self.head_bytes.store(0, Relaxed);
        self.head.reset();
        self.idle.reset();
        self.requests.fetch_add(1, Relaxed) as usize + 1
    }

    pub fn end_request(&self) {
        self.requests.fetch_sub(1, Relaxed);
        self.has_ended.store(true, Relaxed);
    }

    pub fn note_body_read(&self) {
        self.has_unread_body.store(false, Relaxed);
    }

    /// True once for each reply that is over: the next bytes then belong to a head, and to no body or frame.
    pub fn take_head_due(&self) -> bool {
        let has_ended = self.has_ended.load(Relaxed);
        self.has_ended.store(false, Relaxed);
        has_ended
            && self.requests.load(Relaxed) == 0
            && !self.has_unread_body.load(Relaxed)
            && !self.is_framed.load(Relaxed)
    }

    pub fn note_framed(&self) {
        self.is_framed.store(true, Relaxed);
    }

    pub fn note_http2(&self) {
        self.note_framed();
        self.is_http2.store(true, Relaxed);
    }

    pub fn is_http2(&self) -> bool {
        self.is_http2.load(Relaxed)
    }

    pub fn note_open_ended(&self) {
        self.is_open_ended.store(true, Relaxed);
    }

    pub fn is_open_ended(&self) -> bool {
        self.is_open_ended.load(Relaxed)
    }

    pub fn note_offered(&self) {
        self.untaken.fetch_add(1, Relaxed);
    }

    pub fn note_taken(&self) {
        self.untaken.fetch_sub(1, Relaxed);
        self.reader.reset();
    }

    /// Whether the client may still be sending a request that has had its answer.
    pub fn may_be_sending(&self) -> bool {
        !self.is_framed.load(Relaxed) && (self.had_body.load(Relaxed) || self.head_bytes.load(Relaxed) > BULKY_BYTES)
    }

    pub fn finish(&self) {
        if !self.is_finishing.swap(true, Relaxed) {
            self.task.wake();
        }
    }

    pub fn is_finishing(&self) -> bool {
        self.is_finishing.load(Relaxed)
    }

    pub fn is_aborted(&self) -> bool {
        self.is_aborted.load(Relaxed)
    }

    /// Called once a second.
    pub fn tick(&self, permit: &ConnectionPermit) {
        let is_busy = self.requests.load(Relaxed) > 0;
        let is_stuck = match is_busy {
            true => self.untaken.load(Relaxed) > 0 && self.reader.has_passed(READER_SECONDS),
            false => self.is_finishing() && self.closing.has_passed(CLOSING_SECONDS),
        };
        if is_stuck {
            self.is_aborted.store(true, Relaxed);
            return self.task.wake();
        }
        let (stopwatch, seconds) =
            if self.head_bytes.load(Relaxed) > 0 { (&self.head, HEAD_SECONDS) } else { (&self.idle, IDLE_SECONDS) };
        let is_crowded = permit.is_nearly_full() || self.is_too_bulky_to_keep();
        if !is_busy && stopwatch.has_passed(if is_crowded { CROWDED_SECONDS } else { seconds }) {
            self.finish();
        }
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        BULK.fetch_sub(*self.bulk.get_mut(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::capacity::Capacity;

    /// Whole seconds until `done`, on a port with room for `room` connections.
    fn seconds_until(activity: &Activity, room: usize, done: fn(&Activity) -> bool) -> Option<u32> {
        let permit = Capacity::new(room).permit().unwrap();
        (0..1000).find(|_| {
            activity.tick(&permit);
            done(activity)
        })
    }

    fn after_a_request() -> Activity {
        let activity = Activity::new();
        activity.begin_request(false);
        activity.end_request();
        activity
    }

    #[test]
    fn a_head_has_15_seconds_and_an_idle_connection_620_unless_the_port_is_full() {
        assert_eq!(seconds_until(&Activity::new(), 100, Activity::is_finishing), Some(15));
        assert_eq!(seconds_until(&after_a_request(), 100, Activity::is_finishing), Some(620));
        assert_eq!(seconds_until(&after_a_request(), 1, Activity::is_finishing), Some(3));
        let second_head = after_a_request();
        second_head.note_read(1);
        assert_eq!(seconds_until(&second_head, 100, Activity::is_finishing), Some(15));
        assert_eq!(seconds_until(&second_head, 100, Activity::is_aborted), Some(5));
    }

    /// The only test here that adds to `BULK`.
    #[test]
    fn unfinished_heads_are_cut_off_by_the_memory_that_they_hold() {
        for (bytes, room) in [(8000, 20_000), (16_000, 8192), (60_000, 2048)] {
            let heads: Vec<_> = (0..20_000).map(|_| Activity::new()).take_while(|head| head.note_read(bytes)).collect();
            assert_eq!(heads.len(), room, "of {bytes} bytes");
        }
    }

    #[test]
    fn a_reply_is_cut_only_when_its_client_stops_reading() {
        let activity = Activity::new();
        activity.begin_request(false);
        assert_eq!(seconds_until(&activity, 1, |activity| activity.is_aborted() || activity.is_finishing()), None);
        activity.note_offered();
        assert_eq!(seconds_until(&activity, 100, Activity::is_aborted), Some(60));
    }
}
