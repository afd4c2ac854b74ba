//! `serve`: run the gateway.

use std::process::ExitCode;

use crate::{config::settings::Settings, server};

pub const EXAMPLES: &str = "Examples:
  api-gateway demo
  api-gateway serve --route-config-path routes.json --jwt-public-jwks-url https://id.example.com/jwks.json
  PORT=9000 REDIS_URL=redis://127.0.0.1:6379 api-gateway";

pub fn run(settings: Settings) -> ExitCode {
    server::run(settings, |_| ())
}
