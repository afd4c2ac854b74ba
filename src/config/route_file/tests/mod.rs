mod directories;
mod editors;
mod fields;
mod issuers;
mod mistakes;
mod properties;
mod schema;
mod stages;
mod variables;
mod yaml;

use super::{Document, Environment, Syntax, parse};
use crate::config::model::RouteFile;

const EXAMPLE: &str = include_str!("../../../../config/route_config.json");

/// Loads as `serve` does, with these variables and the backend `any`. The error is as it is printed.
fn served(document: &Document, variables: &[(&str, &str)]) -> Result<RouteFile, String> {
    let set = |name: &str| variables.iter().find(|(own, _)| *own == name).map(|(_, value)| value.to_string());
    let variable = &|name: &str| set(name).or(super::assumed_backend(name).filter(|_| name == "BACKEND_ANY_URL"));
    let environment = Environment { variable, default_issuer: None, is_offline: false };
    super::load(document, &environment).map_err(|problems| problems.render("r"))
}

fn file(syntax: Syntax, text: impl ToString) -> Document {
    Document::File(syntax, text.to_string().into())
}

/// Each problem as `line:column message`, with nothing in the environment.
#[track_caller]
fn problems(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let Err(problems) = parse(bytes.as_ref(), &|_| None) else {
        panic!("it loads: {}", String::from_utf8_lossy(bytes.as_ref()));
    };
    problems.list.iter().map(|problem| format!("{}:{} {}", problem.line, problem.column, problem.message)).collect()
}
