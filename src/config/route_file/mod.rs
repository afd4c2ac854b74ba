//! Loads the route file. Loading is strict, because a mistyped field would open a route.
//!
//! Each object declares its fields in a `table!`, beside the code that reads them. The known names,
//! bounds, choices and defaults, and the JSON Schema, all come from those tables.

mod access;
mod authorizers;
mod backend_settings;
mod backends;
mod conditions;
mod cors;
mod credentials;
mod defaults;
mod document;
mod fallback;
mod files;
#[cfg(test)]
pub mod fixtures;
mod forwarding;
mod headers;
pub mod invariants;
mod issuer;
mod issuers;
mod kinds;
mod limits;
mod merge;
mod methods;
mod patterns;
pub mod problems;
pub mod reader;
mod rewrite;
mod routing;
mod rule;
mod schema;
mod schemas;
mod sections;
mod service;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod urls;
mod variables;
mod yaml;

pub use access::MAX_ALTERNATIVES;
pub use backends::{assumed_backend, is_backend_variable, variable_name};
pub use document::{Document, Syntax};
pub use issuers::DefaultIssuer;
pub use problems::Problems;
pub use schemas::is_schema_name;
pub use sections::schema;
pub use text::MAX_BYTES;

use self::files::{File, Locator};
use self::reader::Reader;
use self::variables::Variables;
use super::model::RouteFile;
use super::settings::Secret;

/// What a route file is read beside.
pub struct Environment<'e> {
    /// Looks up `BACKEND_<NAME>_URL`, and the variables of `${env:NAME}`.
    pub variable: &'e dyn Fn(&str) -> Option<String>,
    pub default_issuer: DefaultIssuer<'e>,
    /// For a command that needs no network, to which an unset variable is no error.
    pub is_offline: bool,
}

pub fn load(document: &Document, environment: &Environment) -> Result<RouteFile, Problems> {
    let files = files::decode(document)?;
    let roots = files.iter().map(File::tree).collect::<Result<Vec<_>, _>>()?;
    let variables = Variables::new(environment.variable, environment.is_offline);
    let mut reader = Reader::of_files(Locator::of_files(&files), variables);
    let file = sections::read(&mut reader, &roots, environment);
    reader.finish(file)
}

/// Loads JSON for a command that needs no network, with no issuer among the settings.
pub fn parse(bytes: &[u8], variable: &dyn Fn(&str) -> Option<String>) -> Result<RouteFile, Problems> {
    load(&Document::json(bytes), &Environment { variable, default_issuer: None, is_offline: true })
}

/// Whether every file is readable and has no `backends`, which leaves them all to the environment.
pub fn leaves_backends_to_environment(document: &Document) -> bool {
    let has_none = |file: &File| {
        file.tree().is_ok_and(|root| root.as_object().is_some_and(|root| root.get(sections::BACKENDS.name).is_none()))
    };
    files::decode(document).is_ok_and(|files| files.iter().all(has_none))
}

/// Whether each variable of `file` still has the value that it was filled with. A mounted secret can change.
pub fn has_current_variables(file: &RouteFile, variable: &dyn Fn(&str) -> Option<String>) -> bool {
    let now = |name| variables::find(name, variable).ok().flatten().map(|found| Secret::from(found.into_value()));
    file.variables.iter().all(|(name, value)| now(name).as_ref() == Some(value))
}
