//! The waker of a connection that has no task of its own.
//!
//! hyper's connection, request and body wake one another through channels. Given the request
//! task's waker, each such signal would reschedule that task and poll the client's connection
//! again. Given this one, a signal only sets a flag while the task is already here.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use futures_util::task::AtomicWaker;

pub struct Relay {
    signal: Arc<Signal>,
    waker: Waker,
}

struct Signal {
    woken: AtomicBool,
    task: AtomicWaker,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.woken.swap(true, Ordering::AcqRel) {
            self.task.wake();
        }
    }
}

impl Relay {
    /// Starts out woken, because a new connection has yet to be polled.
    pub fn new() -> Self {
        let signal = Arc::new(Signal { woken: AtomicBool::new(true), task: AtomicWaker::new() });
        Self { waker: Waker::from(signal.clone()), signal }
    }

    pub fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    /// Whether anything has signalled since the last call.
    pub fn take_signal(&self) -> bool {
        self.signal.woken.swap(false, Ordering::AcqRel)
    }

    /// Passes the next signal on to `task`, at once if one is waiting.
    pub fn attach(&self, task: &Waker) {
        self.signal.task.register(task);
        if self.signal.woken.load(Ordering::Acquire) {
            self.signal.task.wake();
        }
    }

    pub fn detach(&self) {
        self.signal.task.take();
    }
}
