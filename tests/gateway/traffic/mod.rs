//! Backends: retries, breakers, fallbacks, balancing and streams.
