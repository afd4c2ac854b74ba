//! Authorizers that guard nothing.

use super::{Suspicion, WarningKind};
use crate::config::model::RouteFile;

pub fn about(file: &RouteFile) -> impl Iterator<Item = Suspicion> {
    let asked = || file.rules.iter().filter_map(|rule| rule.requirements.authorization());
    let unused = file.authorizers.iter().filter(move |it| asked().all(|asked| asked.authorizer.name != it.name));
    unused.map(|it| (WarningKind::UnusedAuthorizer, format!("authorizer `{}` is unused: no rule names it", it.name)))
}
