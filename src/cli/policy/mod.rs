//! The commands that work on a route file, with no Redis or network.

mod check;
mod diff;
mod error;
mod explain;
mod import_openapi;
mod input;
mod output;
mod test;
mod verify;

use std::process::ExitCode;

use clap::{Args, CommandFactory};

use self::error::CommandError;
use self::output::Output;
use crate::config::route_file;
use crate::config::settings::Settings;

#[derive(clap::Subcommand)]
pub enum Command {
    Check(check::Args),
    Explain(Box<explain::Args>),
    Test(test::Args),
    Diff(diff::Args),
    Verify(verify::Args),
    ImportOpenapi(import_openapi::Args),
    /// Print the route file's JSON Schema, for editors
    #[command(after_help = "Example:\n  api-gateway schema > route_config.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(api-gateway completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Whether what the command looked at is in order, or why it could not look.
type Outcome = Result<bool, CommandError>;

pub fn run(command: Command) -> ExitCode {
    let mut out = Output::default();
    let outcome = match command {
        Command::Check(args) => check::run(&args, &mut out),
        Command::Explain(args) => explain::run(*args, &mut out),
        Command::Test(args) => test::run(&args, &mut out),
        Command::Diff(args) => diff::run(&args, &mut out),
        Command::Verify(args) => verify::run(&args, &mut out),
        Command::ImportOpenapi(args) => import_openapi::run(&args, &mut out),
        Command::Schema => out.json(&route_file::schema()).map(|()| true),
        Command::Completions { shell } => {
            out.verbatim(&completions(shell));
            Ok(true)
        }
    };
    match out.flush().and(outcome) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            output::complain(&error.to_string());
            ExitCode::from(2)
        }
    }
}

fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Settings::augment_args(super::Cli::command()), "api-gateway", &mut script);
    // For bash, clap_complete spells the hyphen in the program's name in two ways, and so completes no command's flags.
    String::from_utf8_lossy(&script).replace("api__subcmd__gateway", "api__gateway")
}
