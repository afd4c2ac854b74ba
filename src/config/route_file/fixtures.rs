//! Route files for unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::config::model::RouteFile;

/// Loads a JSON value or a file's text, with every backend defined by the environment.
#[track_caller]
pub fn load(file: impl ToString) -> RouteFile {
    let text = file.to_string();
    match super::parse(text.as_bytes(), &|_| Some("http://backend.test".into())) {
        Ok(file) => file,
        Err(problems) => panic!("{problems}\n{text}"),
    }
}

/// The same cases in every run. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for more, or for others.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
