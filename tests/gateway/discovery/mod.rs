//! Backends whose addresses come from DNS.
