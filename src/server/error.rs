//! Why the gateway cannot start serving.

use std::{io, net::SocketAddr};

use super::{
    reload::{LoadError, UnreadableInvariants},
    tls::TlsError,
};
use crate::{
    events::EventsError,
    pipeline::StartError,
    telemetry::{logs::LogsError, trace::ExportError},
};

/// The text names the setting at fault, where there is one.
#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Logs(#[from] LogsError),
    #[error(transparent)]
    Traces(#[from] ExportError),
    #[error(transparent)]
    Gateway(#[from] StartError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Events(#[from] EventsError),
    #[error("ROUTE_CONFIG_PATH:{}", after_label(.0))]
    Routes(#[from] LoadError),
    #[error(transparent)]
    Invariants(#[from] UnreadableInvariants),
    #[error("HOST and {setting}: cannot listen on {address}: {cause}")]
    Listen { setting: &'static str, address: SocketAddr, cause: io::Error },
    #[error("WORKERS: cannot start a runtime: {0}")]
    Runtime(io::Error),
    #[error("WORKERS: cannot start a thread: {0}")]
    Thread(io::Error),
    #[error("cannot start the thread that notices pauses: {0}")]
    PauseThread(io::Error),
    #[error("cannot listen for signals: {0}")]
    StopSignals(io::Error),
    #[error("cannot listen for SIGHUP: {0}")]
    Hangup(io::Error),
}

/// A list of problems starts on a line of its own.
fn after_label(error: &LoadError) -> String {
    let text = error.to_string();
    if text.contains('\n') { format!("\n{text}") } else { format!(" {text}") }
}
