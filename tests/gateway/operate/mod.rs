//! Reloads, events, traces and the deployment files.
