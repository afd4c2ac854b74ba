//! Reads the route file from its source and puts it in force. A bad file never replaces a good one.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::{Notify, watch},
    task::spawn_blocking,
    time::sleep,
};

use super::{
    error::LoadError,
    invariants::Invariants,
    redis_copy::{Contents, RedisCopy},
};
use crate::{
    admin::RouteHistory,
    config::{
        route_file::{self, Document},
        source::Reader,
    },
    pipeline::{Gateway, Snapshot},
    server::{config_warnings, route_source},
    telemetry::metrics::METRICS,
};

/// How long a remote source may hold up start-up.
const FIRST_FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_WITHOUT_ROUTES: Duration = Duration::from_millis(500);

pub struct Loader {
    gateway: Arc<Gateway>,
    reader: Reader,
    redis_copy: RedisCopy,
    warn_about: watch::Sender<String>,
    history: Arc<RouteHistory>,
    invariants: Option<Arc<Invariants>>,
    in_force: Option<Document>,
    /// The latest failure, kept so that polling reports it once.
    failure: Option<FailedLoad>,
}

#[derive(PartialEq)]
struct FailedLoad {
    /// `None` if the source could not be read.
    document: Option<Document>,
    /// As it was logged.
    error: String,
}

#[derive(Clone, Copy, PartialEq)]
enum LoadedFrom {
    Source,
    Redis,
}

impl Loader {
    pub async fn start(
        gateway: Arc<Gateway>,
        history: Arc<RouteHistory>,
        invariants: Option<Arc<Invariants>>,
    ) -> Result<Self, LoadError> {
        let settings = &gateway.settings;
        let reader = route_source::reader(settings, &settings.route_config_path)?;
        history.set_source(reader.source().to_string());
        let redis_copy = RedisCopy::start(&gateway.store, &settings.route_config_path);
        let warn_about = config_warnings::start(gateway.clone());
        let mut loader =
            Self { gateway, reader, redis_copy, warn_about, history, invariants, in_force: None, failure: None };
        // Present from the start, so that a rate sees the first of each.
        for result in ["ok", "error"] {
            METRICS.reloads.with_label_values(&[result]).reset();
        }
        loader.load_first().await?;
        Ok(loader)
    }

    pub fn has_local_source(&self) -> bool {
        self.reader.source().is_local()
    }

    async fn load_first(&mut self) -> Result<(), LoadError> {
        let fetched = if self.reader.source().is_local() {
            Ok(self.reader.fetch().await?)
        } else {
            self.reader.fetch_within(FIRST_FETCH_TIMEOUT).await
        };
        match fetched {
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
                    self.note_failure(Some(document), &error);
                }
            },
            Err(error) => {
                self.fall_back_to_redis().await;
                self.note_failure(None, &error.into());
            }
        }
        Ok(())
    }

    pub async fn keep_current(mut self, asked: Arc<Notify>, read_wanted: Arc<Notify>, reads: watch::Sender<Instant>) {
        let poll = self.gateway.settings.route_config_poll.unwrap_or(self.reader.source().usual_poll());
        // A source that failed at start may only have been slow, so it is asked again soon.
        let mut pause = if self.failure.is_some() { poll.min(RETRY_WITHOUT_ROUTES) } else { poll };
        loop {
            let was_asked = tokio::select! {
                () = sleep(pause) => false,
                () = read_wanted.notified() => false,
                () = asked.notified() => true,
            };
            let began = Instant::now();
            self.reload().await;
            reads.send_replace(began);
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
            Ok(document) => document,
            Err(error) => return self.note_failure(None, &error.into()),
        };
        if self.in_force.as_ref() == Some(&document) && self.has_current_variables().await {
            if let Err(error) = self.prove_in_force(&document).await {
                return self.note_failure(Some(document), &error);
            }
            if self.failure.is_some() {
                self.history.note_restored();
            }
            return self.note_success();
        }
        // A refused file is tried at every poll: a `ca_file` that it names may have arrived since.
        match self.install(document.clone(), LoadedFrom::Source).await {
            Ok(()) => {
                METRICS.reloads.with_label_values(&["ok"]).inc();
                self.note_success();
            }
            Err(error) => self.note_failure(Some(document), &error),
        }
    }

    async fn has_current_variables(&self) -> bool {
        let has_some = |snapshot: &Arc<Snapshot>| !snapshot.rules.file.variables.is_empty();
        let (gateway, Some(snapshot)) = (self.gateway.clone(), self.gateway.snapshot().filter(has_some)) else {
            return true;
        };
        let compare =
            move || route_file::has_current_variables(&snapshot.rules.file, &|name| gateway.settings.variable(name));
        spawn_blocking(compare).await.unwrap_or(true)
    }

    /// The invariants may have changed since the file was put in force. It serves on whatever they say.
    async fn prove_in_force(&self, document: &Document) -> Result<(), LoadError> {
        let Some((invariants, snapshot)) = self.invariants.clone().zip(self.gateway.snapshot()) else { return Ok(()) };
        let (gateway, document, location) = (self.gateway.clone(), document.clone(), self.reader.source().to_string());
        match spawn_blocking(move || invariants.check(&document, &snapshot.rules, &gateway.settings.decision)).await {
            Ok(proved) => proved.map_err(|cause| LoadError::Unproved { location, cause }),
            Err(cause) => Err(LoadError::Parser { location, cause }),
        }
    }

    async fn fall_back_to_redis(&mut self) {
        if let Ok(Some(document)) = self.redis_copy.read().await
            && let Err(error) = self.install(Document::from_stored(document), LoadedFrom::Redis).await
            && self.failure.is_none()
        {
            tracing::warn!(%error, "the route file that Redis holds cannot be used");
        }
    }

    async fn install(&mut self, document: Document, from: LoadedFrom) -> Result<(), LoadError> {
        let source = match from {
            LoadedFrom::Source => self.reader.source().to_string(),
            LoadedFrom::Redis => "routes:document".into(),
        };
        let (gateway, invariants) = (self.gateway.clone(), self.invariants.clone());
        let (read, location) = (document.clone(), source.clone());
        let parse = move || {
            let rules = route_source::compile(&gateway.settings, &read, &location)?;
            let proved = invariants.map_or(Ok(()), |it| it.check(&read, &rules, &gateway.settings.decision));
            proved.map(|()| (rules, read.to_stored())).map_err(|cause| LoadError::Unproved { location, cause })
        };
        let (rule_set, stored) =
            spawn_blocking(parse).await.map_err(|cause| LoadError::Parser { location: source.clone(), cause })??;

        let rules = rule_set.file.rules.len();
        let contents = Contents::new(&rule_set.file, stored, from == LoadedFrom::Source);
        self.gateway.install(rule_set).map_err(|cause| LoadError::Install { location: source.clone(), cause })?;
        self.redis_copy.replace(contents);
        self.history.note_loaded(&document, &source, rules);
        match self.in_force.replace(document) {
            Some(_) => tracing::info!(source, rules, "config_change_detected"),
            None => tracing::info!(source, rules, "config_loaded"),
        }
        self.warn_about.send_replace(source);
        Ok(())
    }

    fn note_success(&mut self) {
        self.failure = None;
        METRICS.last_reload_ok.set(1);
    }

    fn note_failure(&mut self, document: Option<Document>, error: &LoadError) {
        let failure = FailedLoad { document, error: error.to_string() };
        METRICS.last_reload_ok.set(0);
        if self.failure.as_ref() != Some(&failure) {
            let effect = if self.in_force.is_some() { "the last good routes serve" } else { "there are no routes yet" };
            tracing::error!(error = failure.error, effect, "config_reload_failed");
            METRICS.reloads.with_label_values(&["error"]).inc();
            self.history.note_failure(failure.document.as_ref(), &failure.error);
            self.failure = Some(failure);
        }
    }
}
