//! The named issuers at run time: their keys and endpoints, which outlive a reload that does not change them.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use super::{
    changes::Changes,
    cloud_run::Invoker,
    introspection::Introspector,
    jwks::FollowedJwks,
    key_source::KeySource,
    revocation::{Introspected, Revocations},
};
use crate::{
    config::{
        key_location::{KeyLocation, discovery_url},
        model::{Issuer, IssuerId, Issuers},
    },
    pem::{Authorities, AuthoritiesError},
};

/// The providers of one route file.
#[derive(Default)]
pub struct Providers {
    /// Differs for each route file. A cached token is checked against each one once.
    pub(super) revision: u64,
    pub(super) by_name: HashMap<Arc<str>, Arc<Provider>, foldhash::fast::RandomState>,
    /// Issuers with the same source of keys share one copy.
    pub(super) key_sets: HashMap<KeySetId, Arc<FollowedJwks>>,
}

pub(super) struct Provider {
    /// Differs for each form that an entry has had, and is never 0, which stands for `default`.
    pub id: u64,
    pub entry: Arc<Issuer>,
    authorities: Option<Authorities>,
    /// By `iss` where they are discovered; else one for all, under `None`.
    keys: HashMap<Option<String>, Arc<FollowedJwks>>,
    pub introspector: Option<Arc<Introspector>>,
    /// The introspector's answers about JWTs.
    pub introspected: Option<Arc<Introspected>>,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) struct KeySetId {
    location: Option<KeyLocation>,
    discovered_from: Option<String>,
    authorities: Option<Authorities>,
}

/// The issuer that keeps a route file from being put in force.
#[derive(Debug, thiserror::Error)]
#[error("issuer {name:?}: ca_file {cause}")]
pub struct ProviderError {
    name: Arc<str>,
    cause: AuthoritiesError,
}

/// What all providers are made with.
pub(super) struct ProviderParts<'s> {
    pub keys_ttl: Duration,
    pub changes: &'s Arc<Changes>,
    pub revocations: &'s Revocations,
}

impl Providers {
    /// The providers of the next route file. Nothing is fetched yet.
    pub(super) fn followed_by(&self, issuers: &Issuers, parts: &ProviderParts) -> Result<Self, ProviderError> {
        let mut next = Self { revision: next_number(), ..Self::default() };
        for (name, entry) in &issuers.by_name {
            let authorities = entry.ca_file.as_deref().map(Authorities::read).transpose();
            let authorities = authorities.map_err(|cause| ProviderError { name: name.clone(), cause })?;
            let keys = next.keys_of(entry, authorities.as_ref(), self, parts);
            let provider = match self.by_name.get(name) {
                Some(same) if same.entry == *entry && same.authorities == authorities => same.clone(),
                before => Arc::new(Provider::new(entry, authorities, keys, before.map(Arc::as_ref), parts)),
            };
            next.by_name.insert(name.clone(), provider);
        }
        Ok(next)
    }

    fn keys_of(
        &mut self,
        entry: &Issuer,
        authorities: Option<&Authorities>,
        before: &Self,
        parts: &ProviderParts,
    ) -> HashMap<Option<String>, Arc<FollowedJwks>> {
        let discovered = entry.expanded_ids().filter_map(|id| match id {
            IssuerId::Exact(iss) if discovery_url(&iss).is_some() => Some(Some(iss)),
            _ => None,
        });
        let ids: Vec<_> = if entry.keys.is_some() { vec![None] } else { discovered.collect() };
        let keys = ids.into_iter().map(|iss| {
            let id = KeySetId {
                location: entry.keys.clone(),
                discovered_from: iss.clone(),
                authorities: authorities.cloned(),
            };
            let kept = before.key_sets.get(&id).cloned();
            let make = || {
                let source = match &entry.keys {
                    Some(location) => KeySource::at(location.clone(), authorities, Invoker::default()),
                    None => KeySource::discovered(iss.as_deref().unwrap_or_default(), authorities),
                };
                Arc::new(FollowedJwks::new(&entry.name, source, parts.keys_ttl, Some(parts.changes.clone()), None))
            };
            let keys = self.key_sets.entry(id).or_insert_with(|| kept.unwrap_or_else(make)).clone();
            (iss, keys)
        });
        keys.collect()
    }

    /// An issuer of opaque tokens may publish no keys, so unless it names them they wait for its first JWT.
    pub(super) fn follow_keys(&self) {
        let signers = self.by_name.values().filter(|it| it.entry.keys.is_some() || !it.entry.takes_opaque_tokens());
        signers.flat_map(|provider| provider.keys.values()).for_each(|keys| _ = keys.follow());
    }
}

impl Provider {
    fn new(
        entry: &Arc<Issuer>,
        authorities: Option<Authorities>,
        keys: HashMap<Option<String>, Arc<FollowedJwks>>,
        before: Option<&Self>,
        parts: &ProviderParts,
    ) -> Self {
        let kept = before.filter(|it| it.entry.introspection == entry.introspection && it.authorities == authorities);
        let (introspector, introspected) = match (kept, &entry.introspection) {
            (Some(kept), _) => (kept.introspector.clone(), kept.introspected.clone()),
            (None, Some(settings)) => {
                let introspector = Arc::new(Introspector::new(&entry.name, settings, authorities.as_ref()));
                let replaced = before.and_then(|before| before.introspected.as_deref());
                (Some(introspector.clone()), Some(parts.revocations.introspected_by(introspector, replaced)))
            }
            (None, None) => (None, None),
        };
        Self { id: next_number(), entry: entry.clone(), authorities, keys, introspector, introspected }
    }

    pub fn key_sets(&self) -> impl Iterator<Item = &FollowedJwks> {
        self.keys.values().map(Arc::as_ref)
    }

    /// The keys of the tokens whose `iss` is this.
    pub fn keys_for(&self, iss: Option<String>) -> Option<&FollowedJwks> {
        self.keys.get(&iss.filter(|_| self.entry.keys.is_none())).map(Arc::as_ref)
    }
}

fn next_number() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Relaxed) + 1
}
