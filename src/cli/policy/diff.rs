//! `diff`

use std::path::PathBuf;

use super::output::{BAD, GOOD, Output, QUIET};
use super::{Outcome, input};
use crate::cli::shell::quoted;
use crate::policy::Example;
use crate::policy::diff::{self, Change};

const EXAMPLES: &str = "\
Examples:
  api-gateway diff old.json new.json
  git show origin/main:config/route_config.json | api-gateway diff - config/route_config.json

Each example is in the form of arguments to `explain FILE`.

Exit code: 0, 1 if any request gains access or may, or 2 on bad input.";

/// Show which requests gain or lose access between two route files
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The route file or directory before the change, or - for standard input
    old: PathBuf,
    /// The same after it
    new: PathBuf,
    /// Print the gains, losses and notes as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, out: &mut Output) -> Outcome {
    let diff = diff::diff(&input::route_file(&args.old)?, &input::route_file(&args.new)?);
    let passes = diff.gains.is_empty() && diff.complete;
    if args.json {
        return out.json(&diff).map(|()| passes);
    }
    for gain in &diff.gains {
        out.labelled(BAD, "GAIN", heading(gain));
        details(gain, &gain.refused_by, &gain.admitted_by, "no longer needs", out);
    }
    for loss in &diff.losses {
        out.labelled(QUIET, "LOSS", heading(loss));
        details(loss, &loss.admitted_by, &loss.refused_by, "now needs", out);
    }
    diff.notes.iter().for_each(|note| out.labelled(QUIET, "NOTE", format!(" {note}")));
    let summary = match (diff.gains.len(), diff.losses.len()) {
        _ if !diff.complete => "The search for ways in stopped at its bound, so a gain may be missing.".into(),
        (0, 0) => "No change in access.".into(),
        (gains, losses) => format!("Access gained: {gains}. Access lost: {losses}."),
    };
    out.labelled(if passes { GOOD } else { BAD }, &summary, "");
    Ok(passes)
}

fn heading(change: &Change) -> String {
    let doubt = if change.confirmed { "" } else { " (possible: the example does not prove it)" };
    format!(" {} {}{doubt}", change.methods.join(","), change.route)
}

fn details(change: &Change, old: &str, new: &str, verb: &str, out: &mut Output) {
    let differences = change.differences.join("; ");
    let lines = match change.way_in.as_deref() {
        Some(way) => vec![("way in", way), ("new", new), ("guard", old), ("does not need", &differences)],
        None => vec![("old", old), ("new", new), (verb, &differences)],
    };
    lines.iter().for_each(|(label, text)| out.line(format!("  {label}: {text}")));
    out.line(format!("  example: {}", arguments(&change.example)));
    out.line("");
}

/// As they follow `explain FILE` in a shell.
pub fn arguments(example: &Example) -> String {
    let mut words = vec![example.method.clone(), example.path.clone()];
    words.extend(example.headers.iter().flat_map(|(name, value)| ["-H".into(), format!("{name}: {value}")]));
    if !example.claims.is_null() {
        words.extend(["--claims".into(), example.claims.to_string()]);
    }
    words.extend(example.body_text().into_iter().flat_map(|body| ["--body".into(), body]));
    words.extend(example.client_ip.iter().flat_map(|ip| ["--client-ip".into(), ip.to_string()]));
    words.extend(example.client_cert.iter().flat_map(|name| ["--client-cert".into(), name.clone()]));
    words.extend(example.authorize.iter().flat_map(|answer| ["--authorize".into(), answer.name().into()]));
    words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ")
}
