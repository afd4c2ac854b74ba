//! Holds each route file to the invariants in `ROUTE_INVARIANTS_PATH`.

use std::{collections::BTreeMap, fmt, path::PathBuf, sync::Arc};

use parking_lot::Mutex;

use crate::{
    access::RuleSet,
    config::{
        route_file::{Document, Problems, invariants, problems::printable},
        settings::{DecisionSettings, Secret},
        source::local::{self, LocalError},
    },
    policy::verify::verify,
};

/// The most invariants that an error names.
const MAX_NAMED: usize = 20;

pub struct Invariants {
    path: PathBuf,
    /// The route file is checked at every poll, and a large one takes a while to prove.
    latest: Mutex<Option<(Inputs, Result<(), Unproved>)>>,
}

/// All that a proof depends on, and that can change while the gateway runs.
#[derive(PartialEq)]
struct Inputs {
    routes: Document,
    variables: BTreeMap<String, Secret>,
    invariants: Document,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("ROUTE_INVARIANTS_PATH: cannot read {path}: {cause}")]
pub struct Unreadable {
    path: String,
    cause: Arc<LocalError>,
}

/// Why a route file is not shown to meet the invariants.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unproved {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("the invariants in ROUTE_INVARIANTS_PATH do not load for this file:\n{}", problems.render(path))]
    Invalid { path: String, problems: Problems },
    #[error("fails the invariants in ROUTE_INVARIANTS_PATH:{0}")]
    Failed(Failures),
}

/// A line for each invariant that does not hold.
#[derive(Debug, Clone)]
pub struct Failures(Vec<String>);

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().take(MAX_NAMED).try_for_each(|line| write!(f, "\n{line}"))?;
        match self.0.len().saturating_sub(MAX_NAMED) {
            0 => Ok(()),
            more => write!(f, "\nand {more} more"),
        }
    }
}

impl Invariants {
    /// Reads the file once, so that a wrong path shows even while the route file's source is down.
    pub fn open(path: PathBuf) -> Result<Self, Unreadable> {
        let invariants = Self { path, latest: Mutex::default() };
        invariants.read().map(|_| invariants)
    }

    /// Blocks. `rules` were loaded from `routes`.
    pub fn check(&self, routes: &Document, rules: &RuleSet, settings: &DecisionSettings) -> Result<(), Unproved> {
        let inputs =
            Inputs { routes: routes.clone(), variables: rules.file.variables.clone(), invariants: self.read()? };
        let mut latest = self.latest.lock();
        if let Some((_, outcome)) = latest.as_ref().filter(|(known, _)| *known == inputs) {
            return outcome.clone();
        }
        let outcome = self.prove(&inputs.invariants, rules, settings);
        latest.insert((inputs, outcome)).1.clone()
    }

    fn read(&self) -> Result<Document, Unreadable> {
        local::read(&self.path)
            .map_err(|cause| Unreadable { path: self.path.display().to_string(), cause: cause.into() })
    }

    fn prove(&self, document: &Document, rules: &RuleSet, settings: &DecisionSettings) -> Result<(), Unproved> {
        let path = self.path.display().to_string();
        let invariants = match invariants::load(document, &rules.file) {
            Ok(invariants) => invariants,
            Err(problems) => return Err(Unproved::Invalid { path, problems }),
        };
        let (mut failures, mut warned) = (Vec::new(), 0);
        for finding in verify(rules, settings, &invariants) {
            let place = finding.line.place_in(&path);
            let line = |text: &str| printable(&format!("{place}: {}: {text}", finding.name));
            if !finding.holds {
                failures.push(line(finding.reason.as_deref().unwrap_or_default()));
            } else if let Some(warning) = finding.warning.as_ref().filter(|_| warned < MAX_NAMED) {
                tracing::warn!(warning = line(warning), "invariant_warning");
                warned += 1;
            }
        }
        if failures.is_empty() { Ok(()) } else { Err(Unproved::Failed(Failures(failures))) }
    }
}
