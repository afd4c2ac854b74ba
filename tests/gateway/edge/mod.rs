//! The listener: protocols, TLS, compression, CORS and shutdown.
