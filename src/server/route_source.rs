//! Reads and compiles a route file under the gateway's settings. The live file and the shadow file both come this way.

use super::reload::LoadError;
use crate::{
    access::RuleSet,
    config::{
        route_file::{self, Document, Environment},
        settings::Settings,
        source::{Emulators, Reader},
    },
};

/// `path` is any place that `ROUTE_CONFIG_PATH` takes.
pub fn reader(settings: &Settings, path: &str) -> Result<Reader, LoadError> {
    let (storage, firestore) = (settings.storage_emulator_host.clone(), settings.firestore_emulator_host.clone());
    Ok(Reader::new(path.parse()?, Emulators { storage, firestore })?)
}

/// Blocks. `location` is where the document came from, as a log may show it.
pub fn compile(settings: &Settings, document: &Document, location: &str) -> Result<RuleSet, LoadError> {
    let (variable, default_issuer) = (&|name: &str| settings.variable(name), settings.default_issuer());
    let file = route_file::load(document, &Environment { variable, default_issuer, is_offline: false });
    file.map(RuleSet::new).map_err(|problems| LoadError::Invalid { location: location.into(), problems })
}
