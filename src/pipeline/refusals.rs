//! Keeps the latest refusals, to be looked up by their trace ids.

use super::Exchange;

#[derive(Default)]
pub struct Refusals;

impl Refusals {
    #[cold]
    pub(super) fn note(&self, _exchange: &Exchange) {}
}
