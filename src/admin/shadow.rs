//! `GET /admin/shadow`

use super::reply::Answer;
use crate::envelope::ErrorKind;

pub async fn describe() -> Answer {
    Err(ErrorKind::RouteNotFound.into())
}
