//! Keeps the rules in force, and the last good route file, in Redis. No reload waits for it.

use std::{collections::HashSet, sync::Arc, time::Duration};

use bytes::Bytes;
use http::Method;
use tokio::{sync::watch, time::timeout};

use crate::{
    config::model::RouteFile,
    store::{Store, StoreError, StoreState},
};

/// Well within the 300 s that a rule's key lasts.
const RENEW_EVERY: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A rule for all methods is listed under these.
const COMMON_METHODS: &[Method] =
    &[Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

/// A pattern and a method.
type RuleKey = (String, String);

pub struct RedisCopy(watch::Sender<Option<Arc<Contents>>>);

pub struct Contents {
    rules: Vec<(RuleKey, Arc<str>)>,
    document: Bytes,
    from_source: bool,
}

impl Contents {
    pub fn new(file: &RouteFile, document: Bytes, from_source: bool) -> Self {
        let rules = file.rules.iter().flat_map(|rule| {
            let json = Arc::<str>::from(&*rule.json);
            let methods = rule.methods.as_deref().unwrap_or(COMMON_METHODS);
            methods.iter().map(move |method| ((rule.pattern.to_string(), method.to_string()), json.clone()))
        });
        Self { rules: rules.collect(), document, from_source }
    }
}

impl RedisCopy {
    pub fn start(store: &Store) -> Self {
        let (sender, receiver) = watch::channel(None);
        if store.state() != StoreState::Embedded {
            tokio::spawn(Writer { store: store.clone(), listed: HashSet::new(), document: None }.run(receiver));
        }
        Self(sender)
    }

    pub fn replace(&self, contents: Contents) {
        self.0.send_replace(Some(Arc::new(contents)));
    }

    pub fn renew(&self) {
        self.0.send_modify(|_| {});
    }
}

struct Writer {
    store: Store,
    /// The keys that this instance may have written and has not deleted.
    listed: HashSet<RuleKey>,
    /// The route file that this instance last wrote.
    document: Option<Bytes>,
}

impl Writer {
    async fn run(mut self, mut wanted: watch::Receiver<Option<Arc<Contents>>>) {
        let mut pause = RENEW_EVERY;
        while !matches!(timeout(pause, wanted.changed()).await, Ok(Err(_))) {
            let Some(contents) = wanted.borrow_and_update().clone() else { continue };
            pause = if self.write(&contents).await.is_ok() { RENEW_EVERY } else { RETRY_AFTER };
        }
    }

    async fn write(&mut self, contents: &Contents) -> Result<(), StoreError> {
        // Only a change or a loss is written: an instance cut off from the source must not undo a newer file.
        let is_new = contents.from_source && self.document.as_ref() != Some(&contents.document);
        if is_new || self.store.route_document().await?.is_none() {
            self.store.put_route_document(&contents.document).await?;
            self.document = Some(contents.document.clone());
        }

        let keys: HashSet<RuleKey> = contents.rules.iter().map(|(key, _)| key.clone()).collect();
        let gone: Vec<RuleKey> = self.listed.difference(&keys).cloned().collect();
        if !gone.is_empty() {
            self.store.withdraw_rules(gone).await?;
        }
        self.listed = keys;
        let rules = contents.rules.iter().cloned().map(|((pattern, method), json)| (pattern, method, json.to_string()));
        self.store.publish_rules(rules.collect()).await
    }
}
