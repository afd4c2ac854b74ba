#[derive(clap::Subcommand)]
pub enum Command {}

pub fn run(command: Command) -> std::process::ExitCode {
    match command {}
}
