//! `import-openapi`

use std::path::PathBuf;

use serde_json::{Map, json};

use super::output::{Output, complain};
use super::{CommandError, Outcome, input};
use crate::config::route_file;
use crate::policy::openapi;

const EXAMPLES: &str = "\
Examples:
  api-gateway import-openapi users.yaml --backend user-service.master > routes.json
  api-gateway import-openapi users.yaml --backend users --url http://127.0.0.1:9001

What cannot be translated is reported on standard error, and its route is closed.";

/// Print the rules for an OpenAPI 3 file
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The spec, in YAML or JSON, or - for standard input
    spec: PathBuf,
    /// The backend that the rules name
    #[arg(long, value_name = "NAME")]
    backend: String,
    /// Also define the backend, at this address
    #[arg(long)]
    url: Option<String>,
}

pub fn run(args: &Args, out: &mut Output) -> Outcome {
    if args.backend.contains("://") {
        return Err(CommandError::BackendIsUrl);
    }
    let backends = json!({ &args.backend: args.url.as_deref().unwrap_or("http://assumed.invalid") });
    if let Err(problems) = route_file::parse(json!({ "backends": backends }).to_string().as_bytes(), &|_| None) {
        return Err(CommandError::Backend(problems));
    }
    let import = openapi::import(&input::read(&args.spec)?, &args.backend)
        .map_err(|problems| input::invalid(problems, &args.spec))?;
    for note in &import.notes {
        complain(&format!("{}: warning: {note}", input::name(&args.spec)));
    }
    let mut file = Map::from_iter(args.url.as_ref().map(|_| ("backends".into(), backends)));
    file.extend(import.routes);
    out.json(&file).map(|()| true)
}
