//! `check`

use std::path::PathBuf;

use serde_json::json;

use super::diff::arguments;
use super::output::{GOOD, Output, complain};
use super::{Outcome, input};
use crate::config::model::{RouteFile, path_of_file};
use crate::config::route_file::{self, Document, Problems};
use crate::policy::{self, Warning, WarningKind};
use crate::routing;

const EXAMPLES: &str = "\
Examples:
  api-gateway check config/route_config.json
  api-gateway check --deny-warnings --assume-backends routes.json
  api-gateway check --deny-warnings --allow unused-backend,host-bits routes.json

Exit code: 0, or 1 on errors.";

/// How many warnings of one kind are printed.
const MAX_SHOWN: usize = 5;

/// Validate a route file and print its rules in matching order
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The route file, a directory of them, or - for standard input
    file: PathBuf,
    /// In a file with no `backends`, take every BACKEND_<NAME>_URL to be set
    #[arg(long)]
    assume_backends: bool,
    /// Exit with 1 on warnings too
    #[arg(long)]
    deny_warnings: bool,
    /// Silence the warnings of this kind; may be repeated, or list several with commas
    #[arg(long, value_name = "KIND", value_delimiter = ',')]
    allow: Vec<WarningKind>,
    /// Print errors, every warning and the rules as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, out: &mut Output) -> Outcome {
    let document = match input::document(&args.file) {
        Ok(document) => document,
        Err(error) => {
            let message = error.to_string();
            if args.json {
                out.json(&json!({ "valid": false, "errors": [{ "message": message }], "warnings": [], "rules": [] }))?;
            }
            complain(&message);
            return Ok(false);
        }
    };
    let rules = match input::parse(&document, args.assume_backends) {
        Ok(rules) => rules,
        Err(problems) => return report_errors(args, &document, &problems, out),
    };
    let (file, mut warnings) = (&rules.file, policy::warnings(&rules));
    warnings.retain(|warning| !args.allow.contains(&warning.kind));
    let passes = warnings.is_empty() || !args.deny_warnings;
    if args.json {
        out.json(&json!({ "valid": true, "errors": [], "warnings": warnings, "rules": policy::describe_rules(file) }))?;
        return Ok(passes);
    }
    print_warnings(&warnings, &input::name(&args.file));
    print_rules(file, out);
    out.labelled(GOOD, "valid", format!(": rules {}, backends {}", file.rules.len(), file.backends.len()));
    Ok(passes)
}

/// Kind by kind, in the order in which each first occurs.
fn print_warnings(warnings: &[Warning], source: &str) {
    let mut groups: Vec<Vec<&Warning>> = Vec::new();
    for warning in warnings {
        match groups.iter_mut().find(|group| group[0].kind == warning.kind) {
            Some(group) => group.push(warning),
            None => groups.push(vec![warning]),
        }
    }
    for group in groups {
        for Warning { kind, file, line, message, example } in group.iter().take(MAX_SHOWN) {
            let line = line.map(|line| format!(":{line}")).unwrap_or_default();
            complain(&format!("{}{line}: warning: {message} [{kind}]", path_of_file(source, file.as_deref())));
            example.iter().for_each(|example| complain(&format!("  example: {}", arguments(example))));
        }
        match (group.len(), group[0].kind) {
            (1, _) => {}
            (count @ ..=MAX_SHOWN, kind) => complain(&format!("  {count} of the kind {kind}")),
            (count, kind) => {
                complain(&format!("  {count} of the kind {kind}, the first {MAX_SHOWN} shown; --json lists all"))
            }
        }
    }
}

fn report_errors(args: &Args, document: &Document, problems: &Problems, out: &mut Output) -> Outcome {
    if args.json {
        out.json(&json!({ "valid": false, "errors": problems.list, "warnings": [], "rules": [] }))?;
    }
    complain(&input::render(problems, &args.file));
    if route_file::leaves_backends_to_environment(document) && input::parse(document, true).is_ok() {
        complain("note: --assume-backends checks this file without its backends' variables");
    }
    Ok(false)
}

fn print_rules(file: &RouteFile, out: &mut Output) {
    const MAX_WIDTH: usize = 48;
    let rules = routing::matching_order(file).into_iter();
    let rows: Vec<[String; 4]> = rules
        .map(|rule| {
            [
                policy::methods(rule),
                rule.pattern.to_string(),
                policy::target(file, rule.target.as_ref()),
                rule.requirements.describe(),
            ]
        })
        .collect();
    let [a, b, c] =
        [0, 1, 2].map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(MAX_WIDTH));
    for [methods, pattern, backend, access] in rows {
        out.line(format!("{methods:a$}  {pattern:b$}  {backend:c$}  {access}"));
    }
    for routed in &file.routing.rules {
        let matches = routed.json.get("match").map_or_else(|| "everything".into(), ToString::to_string);
        out.line(format!(
            "routing {} {}: {matches} -> {}",
            routed.priority,
            routed.id,
            policy::target(file, Some(&routed.target))
        ));
    }
}
