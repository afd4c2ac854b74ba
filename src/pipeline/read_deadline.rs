//! How long a client may take over the start of a body that is read before forwarding.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

/// The longest pause, and the time that every body has.
const GRACE: Duration = Duration::from_secs(30);
/// Each this many bytes earn one more second, so that a slow upload ends and a trickle does not hold its buffer.
const BYTES_A_SECOND: usize = 4 << 10;

pub struct ReadDeadline {
    began: Instant,
    ends: Mutex<Instant>,
}

impl ReadDeadline {
    pub fn new() -> Self {
        let began = Instant::now();
        Self { began, ends: Mutex::new(began + GRACE) }
    }

    /// More of the body has come, `length` bytes in all.
    pub fn extend(&self, length: usize) {
        let earned = Duration::from_secs((length / BYTES_A_SECOND) as u64);
        if !earned.is_zero() {
            *self.ends.lock() = Instant::now().min(self.began + earned) + GRACE;
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// `None` if the deadline comes first.
    pub async fn wait_for<F: Future + Unpin>(&self, mut reading: F) -> Option<F::Output> {
        loop {
            let ends = *self.ends.lock();
            match timeout_at(ends, &mut reading).await {
                Ok(output) => return Some(output),
                Err(_) if *self.ends.lock() > ends => {}
                Err(_) => return None,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which a body is given up that comes as `count` chunks of `size`, each after `pause` seconds.
    async fn given_up_at(count: usize, size: usize, pause: u64) -> Option<u64> {
        let deadline = ReadDeadline::new();
        let reading = std::pin::pin!(async {
            for sent in 1..=count {
                tokio::time::sleep(Duration::from_secs(pause)).await;
                deadline.extend(sent * size);
            }
        });
        deadline.wait_for(reading).await.is_none().then(|| deadline.elapsed().as_secs())
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_upload_ends_but_a_pause_or_a_trickle_does_not() {
        assert_eq!(given_up_at(200, 5 << 10, 1).await, None);
        assert_eq!(given_up_at(2, 500 << 10, 31).await, Some(30));
        assert_eq!(given_up_at(1000, 1, 1).await, Some(30));
        assert_eq!(given_up_at(1000, 4 << 10, 7).await, Some(34));
    }
}
