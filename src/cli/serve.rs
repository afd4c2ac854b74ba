//! `serve`: run the gateway.

use std::{ffi::OsString, process::ExitCode};

use crate::{
    config::{misread_settings, settings::Settings},
    server,
};

pub const EXAMPLES: &str = "Examples:
  api-gateway demo
  api-gateway serve --route-config-path routes.json --jwt-public-jwks-url https://id.example.com/jwks.json
  PORT=9000 REDIS_URL=redis://127.0.0.1:6379 api-gateway";

pub fn run(mut settings: Settings) -> ExitCode {
    let mut warnings = match settings.read_secret_files() {
        Ok(warnings) => warnings,
        Err(error) => return server::refuse_to_start(&error),
    };
    let text = |text: OsString| text.to_string_lossy().into_owned();
    warnings.extend(misread_settings::among(std::env::vars_os().map(|(name, value)| (text(name), text(value)))));
    warnings.extend(misread_settings::without_effect(&settings));
    server::run(settings, &warnings, |_| ())
}
