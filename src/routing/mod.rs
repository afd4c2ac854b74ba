//! Where a request goes: the rule for its path and method, then the backend.

mod destination;
mod path;
mod safety;
mod table;
#[cfg(test)]
mod tests;

pub use destination::{Destination, RoutingFacts, destination};
pub use table::{Match, Table, matching_order};
