//! From a request to its reply: paths, authentication, permissions, limits and envelopes.

mod demo;
