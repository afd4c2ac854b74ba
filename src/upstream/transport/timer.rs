//! A timer that costs almost nothing while deadlines are met.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use tokio::time::{Sleep, sleep_until};

/// Stays set to an old deadline and moves on only when that passes, so a busy connection touches
/// the runtime's timer wheel once a timeout period rather than twice a request.
#[derive(Default)]
pub struct Timer {
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Timer {
    pub fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<()> {
        let deadline = deadline.into();
        let sleep = self.sleep.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if sleep.deadline() > deadline {
            sleep.as_mut().reset(deadline);
        }
        ready!(sleep.as_mut().poll(cx));
        if sleep.deadline() == deadline {
            return Poll::Ready(());
        }
        sleep.as_mut().reset(deadline);
        sleep.as_mut().poll(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::task::Waker;
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn fires_at_the_latest_deadline_given_whether_earlier_or_later() {
        for (first, second) in [(1, 9), (9, 1)] {
            let start = tokio::time::Instant::now();
            let after = |seconds| start.into_std() + Duration::from_secs(seconds);
            let mut timer = Timer::default();
            let mut idle = Context::from_waker(Waker::noop());
            assert!(timer.poll_until(&mut idle, after(first)).is_pending());
            poll_fn(|cx| timer.poll_until(cx, after(second))).await;
            assert_eq!(start.elapsed().as_secs(), second);
        }
    }
}
