//! Route files for unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::config::model::RouteFile;

/// Loads a JSON value or a file's text, with every backend defined by the environment.
#[track_caller]
pub fn load(file: impl ToString) -> RouteFile {
    load_with(file.to_string(), Some("http://backend.test"))
}

/// For a file that gives its backends' addresses itself.
#[track_caller]
pub fn load_as_written(file: impl ToString) -> RouteFile {
    load_with(file.to_string(), None)
}

#[track_caller]
fn load_with(text: String, every_backend: Option<&str>) -> RouteFile {
    match super::parse(text.as_bytes(), &|_| every_backend.map(String::from)) {
        Ok(file) => file,
        Err(problems) => panic!("{problems}\n{text}"),
    }
}

/// The same cases in every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for more, or for others.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
