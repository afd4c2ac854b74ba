//! A request being put together so that a rule admits it.

use super::CredentialKind;
use super::conditions::path_positions;
use crate::config::model::{AddressSet, Field};
use crate::routing::samples::Path;

/// The first choice for a field stands.
pub struct Draft {
    pub path: Path,
    /// The fields outside the path, in the order chosen.
    pub values: Vec<(Field, String)>,
    pub credential: Option<CredentialKind>,
    pub permissions: Vec<String>,
    /// Where the client may be. `None` if that does not matter.
    pub addresses: Option<AddressSet>,
    /// What is left of the number that picks among alternatives.
    pub(super) variation: usize,
}

impl Draft {
    /// Each `variation` makes other choices among the credentials, members and values that a rule accepts.
    pub fn new(path: Path, variation: usize) -> Self {
        Self { path, values: Vec::new(), credential: None, permissions: Vec::new(), addresses: None, variation }
    }

    pub(super) fn choose<'c, T>(&mut self, choices: &'c [T]) -> Option<&'c T> {
        let chosen = choices.get(self.variation.checked_rem(choices.len())?);
        self.variation /= choices.len();
        chosen
    }

    pub(super) fn get(&self, field: &Field) -> Option<String> {
        match self.positions(field).first() {
            Some(at) => self.path.0.get(*at).filter(|(_, is_fixed)| *is_fixed).map(|(segment, _)| segment.clone()),
            None => self.values.iter().find(|(known, _)| known == field).map(|(_, value)| value.clone()),
        }
    }

    pub fn set(&mut self, field: &Field, value: &str) {
        let positions = self.positions(field);
        for at in &positions {
            if let Some(segment) = self.path.0.get_mut(*at).filter(|(_, is_fixed)| !is_fixed) {
                *segment = (value.into(), true);
            }
        }
        if field.is_permissions() {
            self.permissions.extend(value.split(' ').map(String::from));
        } else if positions.is_empty() && self.get(field).is_none() {
            self.values.push((field.clone(), value.into()));
        }
    }

    fn positions(&self, field: &Field) -> Vec<usize> {
        path_positions(field, &self.path.to_string()).map(|(at, _)| at).collect()
    }
}
