//! The route file and the offline commands.
