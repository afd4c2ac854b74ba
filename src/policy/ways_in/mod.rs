//! Finds where a rule's requests reach a backend's path that another rule guards with something more.
//!
//! Two client paths must arrive as one for that, so only reaches that change paths differently are compared.

mod earlier;
mod guards;
mod meeting;
mod search;
#[cfg(test)]
mod tests;

use http::Method;

pub use self::earlier::Earlier;
use super::Example;
use super::reach::Reaches;
use crate::access::RuleSet;
use crate::config::model::Rule;

pub struct WayIn<'f> {
    pub rule: &'f Rule,
    pub guard: &'f Rule,
    pub methods: Vec<Method>,
    /// Such as "GET /public/admin reaches `app` as /admin, by `strip_prefix`".
    pub description: String,
    /// What `guard` asks for and `rule` does not.
    pub differences: Vec<String>,
    pub example: Example,
    /// Whether a dry run forwarded the example, and refused the same caller on the guard's own path.
    pub confirmed: bool,
}

pub struct WaysIn<'f> {
    pub found: Vec<WayIn<'f>>,
    /// False if the search met one of its bounds, so that there may be ways from other rules.
    pub is_complete: bool,
}

/// One for each rule and guard. With `earlier`, only those that the earlier file did not have.
pub fn ways_in<'f>(rules: &'f RuleSet, earlier: Option<&Earlier>) -> WaysIn<'f> {
    let reaches = Reaches::new(&rules.file);
    if !reaches.may_merge_paths() || earlier.is_some_and(Earlier::sends_all_alike) {
        return WaysIn { found: Vec::new(), is_complete: true };
    }
    search::search(rules, &reaches, earlier)
}
