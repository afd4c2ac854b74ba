//! Finding a condition's field wherever a backend might read it, and comparing what is there.

mod compare;
mod difference;
mod expectation;
pub mod form;
mod occurrences;
mod places;
mod value_set;

pub use compare::satisfies;
pub use expectation::{Expectation, Operands};
pub use occurrences::{Found, Place};
pub use places::{occurrences, path_parts, placeholder};
