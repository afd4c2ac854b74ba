//! `import-openapi`

use std::path::PathBuf;

use serde_json::{Map, json};

use super::output::{Output, complain};
use super::{CommandError, Outcome, input};
use crate::config::route_file;
use crate::policy::openapi::{self, Counts, Credential};

const EXAMPLES: &str = "\
Examples:
  api-gateway import-openapi users.yaml --backend user-service.master > routes.json
  api-gateway import-openapi users.yaml --backend users --url http://127.0.0.1:9001
  api-gateway import-openapi with-basic-auth.yaml --backend calls --auth jwt

What cannot be translated is reported on standard error, and its route is closed. The last line
there counts the operations that are open, guarded and closed.";

/// Print the rules for an OpenAPI 3 or Swagger 2 file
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
    /// The credential to ask for where the spec has a scheme that the gateway does not check, such as HTTP Basic
    #[arg(long, value_name = "KIND")]
    auth: Option<Credential>,
    /// Also write `validate` for each JSON body and query, and the `schemas` that those refer to
    #[arg(long)]
    validate: bool,
}

pub fn run(args: &Args, out: &mut Output) -> Outcome {
    if args.backend.contains("://") {
        return Err(CommandError::BackendIsUrl);
    }
    let backends = json!({ &args.backend: args.url.as_deref().unwrap_or("http://assumed.invalid") });
    if let Err(problems) = route_file::parse(json!({ "backends": backends }).to_string().as_bytes(), &|_| None) {
        return Err(CommandError::Backend(problems));
    }
    let import = openapi::import(&input::read(&args.spec)?, &args.backend, args.auth, args.validate)
        .map_err(|problems| input::invalid(problems, &args.spec))?;
    for note in &import.notes {
        complain(&format!("{}: warning: {note}", input::name(&args.spec)));
    }
    let Counts { open, guarded, closed } = import.counts;
    complain(&format!("{open} open, {guarded} guarded, {closed} closed"));
    let mut file = Map::from_iter(args.url.as_ref().map(|_| ("backends".into(), backends)));
    file.extend(import.routes);
    file.extend((!import.schemas.is_empty()).then(|| ("schemas".into(), import.schemas.into())));
    out.json(&file).map(|()| true)
}
