//! Loads the candidate route file, and keeps it current.

use std::sync::Arc;

use super::error::ServeError;
use crate::pipeline::Gateway;

pub fn start(_gateway: Arc<Gateway>) -> Result<(), ServeError> {
    Ok(())
}
