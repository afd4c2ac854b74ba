//! A fleet under load while its dependencies fail.
