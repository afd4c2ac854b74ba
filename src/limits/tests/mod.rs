//! The guarantees, on a simulated fleet and clock, and that simulation against the scripts in a real Redis.

mod cost;
mod fleet;
mod quota;
mod rate;
mod scripts;
