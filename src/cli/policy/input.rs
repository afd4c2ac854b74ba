//! Reads the files that commands are given.

use std::fs::File;
use std::io;
use std::path::Path;

use bytes::Bytes;

use super::CommandError;
use crate::access::RuleSet;
use crate::config::route_file::{self, Document, Environment, Problems, Syntax};
use crate::config::secret_file::process_variable;
use crate::config::settings::NameList;
use crate::config::source::local;

const STANDARD_INPUT: &str = "-";

/// What messages call the file.
pub fn name(path: &Path) -> String {
    if path == Path::new(STANDARD_INPUT) { "standard input".into() } else { path.display().to_string() }
}

pub fn read(path: &Path) -> Result<Bytes, CommandError> {
    let read = match path == Path::new(STANDARD_INPUT) {
        true => local::read_bounded(io::stdin()),
        false => File::open(path).and_then(local::read_bounded),
    };
    read.map_err(|cause| CommandError::Unreadable { name: name(path), cause: cause.into() })
}

/// A route file, or a directory of them.
pub fn document(path: &Path) -> Result<Document, CommandError> {
    match path == Path::new(STANDARD_INPUT) {
        true => Ok(Document::File(Syntax::Unknown, read(path)?)),
        false => local::read(path).map_err(|cause| CommandError::Unreadable { name: name(path), cause }),
    }
}

/// With `assume_backends`, a backend that only the environment could define counts as defined.
pub fn parse(document: &Document, assume_backends: bool) -> Result<RuleSet, Problems> {
    let assumed = assume_backends && route_file::leaves_backends_to_environment(document);
    let listed = process_variable("JWT_ISSUER").and_then(|names| names.parse().ok());
    let listed = listed.map_or_else(Vec::new, |NameList(names)| names);
    let default_issuer = process_variable("JWT_PUBLIC_JWKS_URL").map(|_| &listed[..]);
    let variable =
        &|name: &str| process_variable(name).or_else(|| route_file::assumed_backend(name).filter(|_| assumed));
    route_file::load(document, &Environment { variable, default_issuer, is_offline: true }).map(RuleSet::new)
}

/// For commands that decide access, where a backend's address plays no part.
pub fn route_file(path: &Path) -> Result<RuleSet, CommandError> {
    parse(&document(path)?, true).map_err(|problems| invalid(problems, path))
}

pub fn invalid(problems: Problems, path: &Path) -> CommandError {
    CommandError::Invalid { name: name(path), problems }
}

pub fn render(problems: &Problems, path: &Path) -> String {
    problems.render(&name(path))
}
