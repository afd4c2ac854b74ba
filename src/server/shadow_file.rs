//! Loads the candidate route file, and keeps it current. Nothing that goes wrong with it reaches a request.

use std::{
    sync::Arc,
    thread,
    time::{Duration, SystemTime},
};

use tokio::{task::spawn_blocking, time::timeout};

use super::{error::ServeError, reload::LoadError, route_source, workers};
use crate::{
    config::{
        route_file::{self, Document},
        source::Reader,
    },
    pipeline::{
        Gateway,
        shadow::{Candidate, Shadow},
    },
};

/// Until a candidate has loaded, the pause between tries doubles from this up to the poll's.
const FIRST_RETRY: Duration = Duration::from_millis(500);

/// The loader has a runtime of its own, so that a read which hangs takes none of a worker's blocking threads.
pub fn start(gateway: Arc<Gateway>) -> Result<(), ServeError> {
    let Some(shadow) = gateway.shadow.clone() else { return Ok(()) };
    let reader = route_source::reader(
        &gateway.settings,
        gateway.settings.shadow_route_config_path.as_deref().unwrap_or_default(),
    );
    shadow.start(reader.as_ref().ok().map(|reader| reader.source().to_string())).map_err(ServeError::Thread)?;
    let reader = match reader {
        Ok(reader) => reader,
        Err(error) => {
            report(&shadow, &format!("SHADOW_ROUTE_CONFIG_PATH: {error}"));
            return Ok(());
        }
    };
    let (loader, runtime) = (Loader { gateway, shadow, reader, loaded: None, failure: None }, workers::runtime()?);
    let thread = thread::Builder::new().name("shadow-file".into());
    thread.spawn(move || runtime.block_on(loader.keep_current())).map(drop).map_err(ServeError::Thread)
}

fn report(shadow: &Shadow, error: &str) {
    let effect = if shadow.candidate().is_some() { "the last good candidate stays" } else { "no request is compared" };
    tracing::warn!(error, effect, "shadow_config_failed");
    shadow.set_error(Some(error));
}

struct Loader {
    gateway: Arc<Gateway>,
    shadow: Arc<Shadow>,
    reader: Reader,
    /// What the candidate was made of.
    loaded: Option<Document>,
    /// The latest, kept so that polling reports it once.
    failure: Option<String>,
}

impl Loader {
    async fn keep_current(mut self) {
        let poll = self.gateway.settings.route_config_poll.unwrap_or(self.reader.source().usual_poll());
        let mut retry = FIRST_RETRY.min(poll);
        loop {
            let failure = self.load().await.err().map(|error| error.to_string());
            match &failure {
                Some(error) if failure != self.failure => report(&self.shadow, error),
                Some(_) => {}
                None => self.shadow.set_error(None),
            }
            self.failure = failure;
            let pause = if self.loaded.is_some() { poll } else { retry };
            retry = retry.saturating_mul(2).min(poll);
            timeout(pause, self.shadow.reload_wanted.notified()).await.ok();
        }
    }

    async fn load(&mut self) -> Result<(), LoadError> {
        let (document, source) = (self.reader.fetch().await?, self.reader.source().to_string());
        let current = self.shadow.candidate().filter(|_| self.loaded.as_ref() == Some(&document));
        let (gateway, read, location) = (self.gateway.clone(), document.clone(), source.clone());
        let compile_if_changed = move || {
            let variable = &|name: &str| gateway.settings.variable(name);
            let is_current = current.is_some_and(|it| route_file::has_current_variables(&it.rules.file, variable));
            (!is_current).then(|| compile(&gateway, &read, location)).transpose()
        };
        let compiled = spawn_blocking(compile_if_changed).await;
        if let Some(candidate) = compiled.map_err(|cause| LoadError::Parser { location: source.clone(), cause })?? {
            let (rules, hash) = (candidate.rules.file.rules.len(), candidate.hash.clone());
            self.shadow.set_candidate(candidate);
            self.loaded = Some(document);
            tracing::info!(source, rules, hash, "shadow_config_loaded");
        }
        Ok(())
    }
}

/// It sets up no backend and no issuer, so none of the candidate's is ever contacted.
fn compile(gateway: &Gateway, document: &Document, location: String) -> Result<Candidate, LoadError> {
    let rules = route_source::compile(&gateway.settings, document, &location)?;
    gateway.check_credentials(&rules).map_err(|cause| LoadError::Install { location, cause })?;
    Ok(Candidate { rules, hash: document.hash(), loaded_at: SystemTime::now() })
}
