//! Tells the other instances which paths have been written to, so that they drop their copies.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::{announce::Announcement, event::Event};
use crate::{cache::Replies, store::Store};

/// The writes of this long share one message, which bounds what a busy instance publishes.
const PAUSE: Duration = Duration::from_millis(10);
const RETRY_AFTER: Duration = Duration::from_millis(250);

pub async fn announce(replies: Arc<Replies>, store: Store) {
    loop {
        let (paths, are_all) = replies.purges.take_unannounced().await;
        let event = match are_all {
            true => Event::PathsWritten { paths: paths.clone() },
            false => Event::CachePurged { path_prefix: None, tenant: None },
        };
        let published = Announcement::new(&store, &event).finish().await;
        if published.is_err() {
            replies.purges.await_announcement(paths);
        }
        sleep(if published.is_ok() { PAUSE } else { RETRY_AFTER }).await;
    }
}
