//! Loads the route file, and has it loaded again by poll, event and SIGHUP.

mod error;
mod invariants;
mod loader;
mod redis_copy;

use std::{sync::Arc, time::Instant};

use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::{Notify, watch},
};

pub use self::{error::LoadError, invariants::Unreadable as UnreadableInvariants};
use self::{invariants::Invariants, loader::Loader};
use super::error::ServeError;
use crate::{admin::RouteHistory, pipeline::Gateway};

/// Loads the routes and keeps them current in the background. A remote source that is down is no
/// error: the copy in Redis serves, or the gateway stays unready. A bad remote file is an error only if Redis
/// has no usable copy.
pub async fn start(gateway: Arc<Gateway>, history: Arc<RouteHistory>) -> Result<Option<LocalFile>, ServeError> {
    // Registered before the first load, because an unhandled SIGHUP ends the process.
    let hangups = signal(SignalKind::hangup()).map_err(ServeError::Hangup)?;
    let began = Instant::now();
    let invariants = gateway.settings.route_invariants_path.clone().map(Invariants::open).transpose()?;
    let loader = Loader::start(gateway.clone(), history, invariants.map(Arc::new)).await?;
    let (wanted, (reads, last_read)) = (Arc::<Notify>::default(), watch::channel(began));
    let local_file = loader.has_local_source().then(|| LocalFile { wanted: wanted.clone(), last_read });
    let asked = Arc::<Notify>::default();
    tokio::spawn(pass_on_requests(gateway, hangups, asked.clone()));
    tokio::spawn(loader.keep_current(asked, wanted, reads));
    Ok(local_file)
}

/// Apart from the loader, so that the shadow file does not wait for a slow source of the live one.
async fn pass_on_requests(gateway: Arc<Gateway>, mut hangups: Signal, asked: Arc<Notify>) {
    loop {
        tokio::select! {
            () = gateway.reload_wanted.notified() => {}
            Some(()) = hangups.recv() => {}
        }
        gateway.reload_shadow();
        asked.notify_one();
    }
}

/// A route file on this machine, which is cheap enough to read while requests wait.
pub struct LocalFile {
    wanted: Arc<Notify>,
    /// When the latest read began, once what it found is in force or refused.
    last_read: watch::Receiver<Instant>,
}

impl LocalFile {
    pub async fn until_read_since(&self, instant: Instant) {
        self.wanted.notify_one();
        self.last_read.clone().wait_for(|began| *began >= instant).await.ok();
    }
}
