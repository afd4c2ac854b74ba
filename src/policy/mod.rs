//! Offline answers about a route file. They come from the code that decides real requests.

pub mod cases;
mod describe;
pub mod diff;
mod explain;
mod headers;
pub mod openapi;
mod own_paths;
mod pretend;
mod request;
#[cfg(test)]
mod samples;
mod warnings;

pub use describe::{describe_rules, methods, requirements, target};
pub use explain::{Explanation, Verdict, explain};
pub use request::{Request, parse_header, parse_method, parse_target};
pub use warnings::warnings;
