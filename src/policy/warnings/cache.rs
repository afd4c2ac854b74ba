//! A cache that may show one caller what was meant for another.

use super::{Suspicion, WarningKind};
use crate::config::model::{Rule, Sharing};

pub fn about(rule: &Rule) -> Option<Suspicion> {
    rule.cache.filter(|cache| cache.per == Sharing::Everyone && !rule.is_public()).map(|_| {
        let why = "so one caller's reply serves all, in every tenant; use `caller` or `tenant` unless that is meant";
        (WarningKind::CacheSharedByEveryone, format!("it takes credentials, but its `cache` is per `everyone`, {why}"))
    })
}
