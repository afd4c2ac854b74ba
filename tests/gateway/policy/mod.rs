//! The commands that work on a route file, and the console.

mod agreement;
mod cases;
mod check;
mod console;
mod diff;
mod explain;
mod import;
mod manual;
mod schema;
mod shell;
mod verify;

use tempfile::TempDir;

use crate::support::*;

const EXAMPLE: &str = "config/route_config.json";

/// Runs the binary at the root of the repository.
async fn in_repo(arguments: &[&str]) -> Ran {
    run(api_gateway().current_dir(repo_path("")).args(arguments)).await
}

/// A scratch directory to run the binary in.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn with(self, name: &str, content: impl ToString) -> Self {
        std::fs::write(self.0.path().join(name), content.to_string()).unwrap();
        self
    }

    fn command(&self, arguments: &[&str]) -> std::process::Command {
        let mut command = api_gateway();
        command.current_dir(self.0.path()).args(arguments);
        command
    }

    async fn run(&self, arguments: &[&str]) -> Ran {
        run(&mut self.command(arguments)).await
    }

    /// Runs a script in which `api-gateway` is the built binary.
    async fn shell(&self, script: &str) -> Ran {
        let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_api-gateway")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        run(tool("bash").current_dir(self.0.path()).env("PATH", path).args(["-c", script])).await
    }
}

/// Checks that `text` has each of `parts`, in that order.
#[track_caller]
fn expect_in_order(text: &str, parts: &[&str]) {
    parts.iter().fold(text, |rest, part| match rest.split_once(part) {
        Some((_, rest)) => rest,
        None => panic!("{part:?} is missing or out of order in:\n{text}"),
    });
}
