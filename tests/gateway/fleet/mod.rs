//! Limits, quotas and audit across instances, on every form of Redis.
