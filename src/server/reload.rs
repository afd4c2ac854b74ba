//! Loads the route file, and loads it again by poll, event and SIGHUP. A bad file never replaces a good one.

mod redis_copy;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    task::spawn_blocking,
    time::{sleep, timeout},
};

use self::redis_copy::{Contents, RedisCopy};
use crate::{
    config::{
        route_file,
        source::{Emulators, Reader, Source},
    },
    pipeline::Gateway,
    telemetry::metrics::METRICS,
};

/// How long a remote source may hold up start-up.
const FIRST_FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_WITHOUT_ROUTES: Duration = Duration::from_millis(500);

/// Loads the routes and keeps them current in the background. A remote source that is down is no
/// error: the copy in Redis serves, or the gateway stays unready. A bad remote file is an error only if Redis
/// has no usable copy.
pub async fn start(gateway: Arc<Gateway>) -> Result<(), String> {
    // Registered before the first load, because an unhandled SIGHUP ends the process.
    let hangups = signal(SignalKind::hangup()).map_err(|error| format!("cannot listen for SIGHUP: {error}"))?;
    let loader = Loader::start(gateway).await.map_err(|error| match error.contains('\n') {
        true => format!("ROUTE_CONFIG_PATH:\n{error}"),
        false => format!("ROUTE_CONFIG_PATH: {error}"),
    })?;
    tokio::spawn(loader.keep_current(hangups));
    Ok(())
}

struct Loader {
    gateway: Arc<Gateway>,
    reader: Reader,
    redis_copy: RedisCopy,
    in_force: Option<Bytes>,
    /// The latest failure, kept so that polling reports it once.
    failure: Option<FailedLoad>,
}

#[derive(PartialEq)]
struct FailedLoad {
    /// `None` if the source could not be read.
    document: Option<Bytes>,
    error: String,
}

#[derive(Clone, Copy, PartialEq)]
enum LoadedFrom {
    Source,
    Redis,
}

impl Loader {
    async fn start(gateway: Arc<Gateway>) -> Result<Self, String> {
        let settings = &gateway.settings;
        let source: Source = settings.route_config_path.parse()?;
        let emulators = Emulators {
            storage: settings.storage_emulator_host.clone(),
            firestore: settings.firestore_emulator_host.clone(),
        };
        let reader = Reader::new(source, emulators, route_file::MAX_BYTES)?;
        let redis_copy = RedisCopy::start(&gateway.store);
        let mut loader = Self { gateway, reader, redis_copy, in_force: None, failure: None };
        // Present from the start, so that a rate sees the first of each.
        for result in ["ok", "error"] {
            METRICS.reloads.with_label_values(&[result]).reset();
        }
        loader.load_first().await?;
        Ok(loader)
    }

    async fn load_first(&mut self) -> Result<(), String> {
        let fetched = if self.reader.source().is_local() {
            Ok(self.reader.fetch().await?)
        } else {
            let fetched = timeout(FIRST_FETCH_TIMEOUT, self.reader.fetch()).await;
            fetched.unwrap_or_else(|_| Err(format!("cannot read {}: no answer yet", self.reader.source())))
        };
        match fetched.map(Bytes::from) {
            Ok(document) => match self.install(document.clone(), LoadedFrom::Source).await {
                Ok(()) => self.note_success(),
                Err(error) => {
                    // A bad file in a shared source must not keep every new instance from starting.
                    if !self.reader.source().is_local() {
                        self.fall_back_to_redis().await;
                    }
                    if self.in_force.is_none() {
                        return Err(error);
                    }
                    self.note_failure(FailedLoad { document: Some(document), error });
                }
            },
            Err(error) => {
                self.fall_back_to_redis().await;
                self.note_failure(FailedLoad { document: None, error });
            }
        }
        Ok(())
    }

    async fn keep_current(mut self, mut hangups: Signal) {
        let poll = self.gateway.settings.route_config_poll.unwrap_or(self.reader.source().usual_poll());
        // A source that failed at start may only have been slow, so it is asked again soon.
        let mut pause = if self.failure.is_some() { poll.min(RETRY_WITHOUT_ROUTES) } else { poll };
        loop {
            let was_asked = tokio::select! {
                () = sleep(pause) => false,
                () = self.gateway.reload_wanted.notified() => true,
                _ = hangups.recv() => true,
            };
            self.reload().await;
            if self.in_force.is_none() {
                self.fall_back_to_redis().await;
            }
            // A reconnection asks for a reload too, and that Redis may have come back empty.
            if was_asked {
                self.redis_copy.renew();
            }
            pause = if self.in_force.is_some() { poll } else { poll.min(RETRY_WITHOUT_ROUTES) };
        }
    }

    async fn reload(&mut self) {
        let document = match self.reader.fetch().await {
            Ok(document) => Bytes::from(document),
            Err(error) => return self.note_failure(FailedLoad { document: None, error }),
        };
        if self.in_force.as_ref() == Some(&document) {
            return self.note_success();
        }
        // A refused file is tried at every poll: a `ca_file` that it names may have arrived since.
        match self.install(document.clone(), LoadedFrom::Source).await {
            Ok(()) => {
                METRICS.reloads.with_label_values(&["ok"]).inc();
                self.note_success();
            }
            Err(error) => self.note_failure(FailedLoad { document: Some(document), error }),
        }
    }

    async fn fall_back_to_redis(&mut self) {
        if let Ok(Some(document)) = self.gateway.store.route_document().await
            && let Err(error) = self.install(document.into(), LoadedFrom::Redis).await
            && self.failure.is_none()
        {
            tracing::warn!(error, "the route file that Redis holds cannot be used");
        }
    }

    async fn install(&mut self, document: Bytes, from: LoadedFrom) -> Result<(), String> {
        let source = match from {
            LoadedFrom::Source => self.reader.source().to_string(),
            LoadedFrom::Redis => "routes:document".into(),
        };
        let (gateway, bytes) = (self.gateway.clone(), document.clone());
        let parse = move || route_file::parse(&bytes, &|name| gateway.settings.backend_variable(name));
        let parsed = spawn_blocking(parse).await.map_err(|error| format!("{source}: {error}"))?;
        let file = parsed.map_err(|problems| problems.render(&source))?;

        let rules = file.rules.len();
        let contents = Contents::new(&file, document.clone(), from == LoadedFrom::Source);
        self.gateway.install(file).map_err(|error| format!("{source}: {error}"))?;
        self.redis_copy.replace(contents);
        match self.in_force.replace(document) {
            Some(_) => tracing::info!(source, rules, "config_change_detected"),
            None => tracing::info!(source, rules, "config_loaded"),
        }
        Ok(())
    }

    fn note_success(&mut self) {
        self.failure = None;
        METRICS.last_reload_ok.set(1);
    }

    fn note_failure(&mut self, failure: FailedLoad) {
        METRICS.last_reload_ok.set(0);
        if self.failure.as_ref() != Some(&failure) {
            let effect = if self.in_force.is_some() { "the last good routes serve" } else { "there are no routes yet" };
            tracing::error!(error = failure.error, effect, "config_reload_failed");
            METRICS.reloads.with_label_values(&["error"]).inc();
            self.failure = Some(failure);
        }
    }
}
