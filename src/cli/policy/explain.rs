//! `explain`

use std::{net::IpAddr, path::PathBuf};

use http::{HeaderName, HeaderValue, Method, Uri};

use super::output::{BAD, GOOD, Output, QUIET};
use super::{Outcome, input};
use crate::access::{Answer, Verdict};
use crate::cli::claims::{self, BadClaims};
use crate::config::settings::DecisionSettings;
use crate::policy::{self, Explanation, Request};

const EXAMPLES: &str = r#"Examples:
  api-gateway explain config/route_config.json GET /users/u1
  api-gateway explain config/route_config.json PATCH /users/u2 \
      --claims '{"sub":"u1","login_method":"otp","permissions":["user.update"]}'
  api-gateway explain config/route_config.json GET /partner/orders -H 'X-API-Key: any' \
      --claims '{"tenant":"acme","permissions":["order.read"]}'

Exit code: 0 whatever the decision, or 2 on bad input."#;

/// Show, step by step, what the gateway would do with a request
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The route file, a directory of them, or - for standard input
    file: PathBuf,
    /// The request's method
    #[arg(value_parser = policy::parse_method)]
    method: Method,
    /// The path with its query, or a whole URL
    #[arg(value_parser = policy::parse_target)]
    path: Uri,
    /// A request header, as 'Name: value'; may be repeated
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = policy::parse_header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The claims of the caller's token, as its issuer writes them. Beside an API key, the key's
    /// `tenant` and `permissions`
    #[arg(long, value_name = "JSON", value_parser = claims_as_written)]
    claims: Option<String>,
    /// The request's body: JSON, unless a Content-Type header says otherwise
    #[arg(long, value_name = "JSON")]
    body: Option<String>,
    /// The address that the connection comes from [default: 127.0.0.1]
    #[arg(long, value_name = "IP", value_parser = policy::parse_client_ip)]
    client_ip: Option<IpAddr>,
    /// The name in the connection's client certificate. --claims then gives its `permissions`
    #[arg(long, value_name = "NAME")]
    client_cert: Option<String>,
    /// The answer of the rule's authorizer, which a dry run does not ask
    #[arg(long, value_name = "ANSWER")]
    authorize: Option<Answer>,
    /// Print the decision as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: DecisionSettings,
}

/// As written, since a repeated claim matters.
fn claims_as_written(text: &str) -> Result<String, BadClaims> {
    claims::parse(text).map(|_| text.into())
}

pub fn run(args: Args, out: &mut Output) -> Outcome {
    args.settings.validate()?;
    let rules = input::route_file(&args.file)?;
    let request = Request::new(args.method, args.path, args.headers, args.claims, args.body)?;
    let request =
        Request { client_ip: args.client_ip, client_cert: args.client_cert, authorize: args.authorize, ..request };
    let explanation = policy::explain(&rules, &args.settings, &request);
    if args.json {
        out.json(&explanation)?;
    } else {
        print(&explanation, out);
    }
    Ok(true)
}

pub fn print(explanation: &Explanation, out: &mut Output) {
    for step in &explanation.steps {
        let (style, label) = match step.result {
            Verdict::Pass => (GOOD, "  pass"),
            Verdict::Fail => (BAD, "  FAIL"),
            Verdict::Note => (QUIET, "  note"),
        };
        out.labelled(style, label, format!("  {:14}  {}", step.check, step.detail));
    }
    let status = explanation.status.to_string();
    match explanation {
        Explanation { error_type: Some(error_type), reason: Some(reason), .. } => {
            out.labelled(BAD, &status, format!(" {error_type}: {reason}"))
        }
        Explanation { reason: Some(reason), .. } => out.labelled(BAD, &status, format!(" with no envelope: {reason}")),
        Explanation { backend: Some(backend), forwarded: Some(forwarded), .. } => {
            out.labelled(GOOD, &status, format!(" forwarded to {backend} as {}", forwarded.path));
            forwarded.headers.iter().for_each(|(name, value)| out.line(format!("  {name}: {value}")));
        }
        _ => out.labelled(GOOD, &status, " answered by the gateway"),
    }
}
