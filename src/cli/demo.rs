//! `demo`: try the gateway with nothing else installed.

use std::process::ExitCode;

use crate::demo;

/// Try the gateway on loopback, with a sample backend and ready-made tokens
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  api-gateway demo\n  api-gateway demo --port 9000")]
pub struct Args {
    /// Port to listen on; 0 picks a free one [default: 8080, or a free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(args: Args) -> ExitCode {
    demo::run(args.port).unwrap_or_else(|error| {
        eprintln!("error: the demo could not start: {error}");
        ExitCode::FAILURE
    })
}
