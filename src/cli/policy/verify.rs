//! `verify`

use std::path::PathBuf;

use super::diff::arguments;
use super::output::{BAD, GOOD, Output, complain};
use super::{Outcome, input};
use crate::config::route_file::invariants;
use crate::config::settings::DecisionSettings;
use crate::policy::verify::{Finding, verify};

const EXAMPLES: &str = r#"Example:
  api-gateway verify config/route_config.json config/route_invariants.json

INVARIANTS is a list such as:
  [{"name": "admin pages need admin", "paths": ["/admin/**"], "requires": {"x-required-permission": "admin"}},
   {"name": "only sign-in is open", "except": ["/auth/**"], "requires": {}},
   {"name": "the ledger takes no deletes", "backend": "ledger", "method": "DELETE", "requires": "closed"}]

Each example is in the form of arguments to `explain FILE`.

Exit code: 0, 1 if an invariant is broken or cannot be proved, or 2 on bad input."#;

/// Prove statements about all the requests that a route file admits
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The route file, a directory of them, or - for standard input
    file: PathBuf,
    /// The list of invariants
    invariants: PathBuf,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: DecisionSettings,
}

pub fn run(args: &Args, out: &mut Output) -> Outcome {
    args.settings.validate()?;
    let rules = input::route_file(&args.file)?;
    let invariants = invariants::load(&input::document(&args.invariants)?, &rules.file)
        .map_err(|problems| input::invalid(problems, &args.invariants))?;
    let findings = verify(&rules, &args.settings, &invariants);
    for Finding { name, line, warning, .. } in &findings {
        let place = line.place_in(&input::name(&args.invariants));
        warning.iter().for_each(|warning| complain(&format!("{place}: warning: {name}: {warning}")));
    }
    let held = findings.iter().filter(|finding| finding.holds).count();
    let passes = held == findings.len();
    if args.json {
        return out.json(&findings).map(|()| passes);
    }
    findings.iter().for_each(|finding| print(finding, out));
    let broken = findings.iter().filter(|finding| finding.example.is_some()).count();
    let summary = format!("Proved: {held}. Broken: {broken}. Not proved: {}.", findings.len() - held - broken);
    out.labelled(if passes { GOOD } else { BAD }, &summary, "");
    Ok(passes)
}

fn print(Finding { name, holds, rule, reason, example, .. }: &Finding, out: &mut Output) {
    let label = match (holds, example) {
        (true, _) => return out.labelled(GOOD, "holds", format!("  {name}")),
        (false, Some(_)) => "BROKEN",
        (false, None) => "NOT PROVED",
    };
    out.labelled(BAD, label, format!(" {name}"));
    rule.iter().for_each(|rule| out.line(format!("  rule: {rule}")));
    reason.iter().for_each(|reason| out.line(format!("  why: {reason}")));
    example.iter().for_each(|case| out.line(format!("  example: {}", arguments(&case.request))));
}
