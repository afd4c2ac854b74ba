//! Where a request goes: the rule for its path and method, then the backend.

mod affix_map;
mod destination;
pub mod path;
pub mod readings;
pub mod rewrite;
pub mod samples;
mod table;
#[cfg(test)]
mod tests;

pub use destination::{Destination, RoutingFacts, destination};
pub use table::{Table, forwarded_pattern, matching_order};
