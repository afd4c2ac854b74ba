//! The commands that work on Redis directly, with no gateway running.

mod audit;
mod csv;
mod error;
mod key_list;
mod keys;
mod purge;
mod regions;
mod tenants;
mod usage;

use std::{io::Write, process::ExitCode};

use serde_json::Value;

use self::error::ManageError;
use crate::config::units;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create, list, revoke and rotate API keys
    #[command(after_help = keys::EXAMPLES)]
    Keys(keys::Args),
    /// Change a tenant's tier, or show its limits and use
    #[command(after_help = tenants::EXAMPLES)]
    Tenants(tenants::Args),
    /// Show what each tenant has used in a month, summed over the regions
    #[command(after_help = usage::EXAMPLES)]
    Usage(usage::Args),
    /// Show an API key's latest requests, and how many addresses used it in the last minute
    #[command(after_help = audit::EXAMPLES)]
    Audit(audit::Args),
    /// Drop cached permissions, keys or config on every instance, or revoke a token
    #[command(after_help = purge::EXAMPLES)]
    Purge(purge::Args),
}

/// A command's result, for people and for programs.
struct Output {
    text: String,
    json: Value,
}

#[derive(Debug, thiserror::Error)]
#[error("expected Unix seconds, or a time such as 2030-01-31T00:00:00Z")]
struct NotATime;

#[derive(Debug, thiserror::Error)]
#[error("expected whole seconds, or a time such as 90m")]
struct NotWholeSeconds;

pub fn run(command: Command) -> ExitCode {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.map_err(ManageError::Io).and_then(|runtime| {
        let outcome = runtime.block_on(execute(command));
        // A name look-up that hangs must not keep the process from ending.
        runtime.shutdown_background();
        outcome
    });
    let error = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(ManageError::Io(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(error) => error,
    };
    eprintln!("error: {error}");
    ExitCode::from(error.exit_code())
}

async fn execute(command: Command) -> Result<(), ManageError> {
    let (as_json, output) = match command {
        Command::Keys(args) => match (args.common.json, keys::run(args).await?) {
            (as_json, Some(output)) => (as_json, output),
            (_, None) => return Ok(()),
        },
        Command::Usage(args) => (args.common.json, usage::run(args).await?),
        Command::Tenants(args) => (args.common.json, tenants::run(args).await?),
        Command::Audit(args) => (args.common.json, audit::run(args).await?),
        Command::Purge(args) => (args.common.json, purge::run(args).await?),
    };
    let text = if as_json { format!("{:#}", output.json) } else { output.text };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// Names and values, in two columns.
fn table(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    rows.iter().map(|(name, value)| format!("{name:width$}  {}", printable(value))).collect::<Vec<_>>().join("\n")
}

/// Text from Redis must not be able to drive the terminal, or to reverse the rest of its line.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}'), "\u{FFFD}")
}

/// Unix seconds, or an RFC 3339 time.
fn unix_time(text: &str) -> Result<u64, NotATime> {
    let from_rfc3339 = || text.parse::<jiff::Timestamp>().ok()?.as_second().try_into().ok();
    text.parse().ok().or_else(from_rfc3339).ok_or(NotATime)
}

fn whole_seconds(text: &str) -> Result<u64, NotWholeSeconds> {
    let with_unit = || units::time(text).filter(|time| time.subsec_nanos() == 0).map(|time| time.as_secs());
    text.parse().ok().or_else(with_unit).ok_or(NotWholeSeconds)
}

fn shown_time(unix_seconds: u64) -> String {
    match jiff::Timestamp::from_second(unix_seconds.cast_signed()) {
        Ok(time) if unix_seconds > 0 => time.to_string(),
        _ => "never".into(),
    }
}
