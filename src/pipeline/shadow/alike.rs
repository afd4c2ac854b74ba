//! Whether two files ask the same of a request. Then they decide it alike, whatever is unknown about it.

use http::Method;

use crate::{
    access::{RuleSet, is_post},
    config::model::{Requirement, RouteFile, RoutingMode, Rule},
    pipeline::Route,
};

/// The checks that are compared.
#[derive(Clone, Copy)]
pub enum Checks {
    All,
    /// For a request that has come as far as its body under both files.
    FromBodyOnward,
}

/// The files must read the request's token, if it has one, as the same caller. In doubt, false.
pub fn ask_the_same(one: Route, other: Route, method: &Method, path: &str, checks: Checks) -> bool {
    let (files, (a, b)) = ([&one.rules.file, &other.rules.file], (one.rule, other.rule));
    let have_same_requirements = match checks {
        Checks::All => a.requirements == b.requirements,
        Checks::FromBodyOnward => {
            a.requirements.credentials() == b.requirements.credentials() && from_body_onward(a).eq(from_body_onward(b))
        }
    };
    let heeds_override = is_post(method) && !a.allow_method_override;
    have_same_requirements
        && other_checks(a) == other_checks(b)
        && files[0].api_key_headers == files[1].api_key_headers
        && find_a_backend_alike(files)
        && (!heeds_override || agree_on_other_methods(one, other, path))
}

/// What can refuse a request, beside the requirements. Every field is named, so that a new one must be judged here.
#[rustfmt::skip]
fn other_checks(rule: &Rule) -> impl PartialEq {
    let Rule {
        validation, max_body_bytes, rewrite, allow_method_override, request_headers,
        requirements: _, pattern: _, segments: _, fingerprint: _, line: _, methods: _, target: _, strip_prefix: _,
        end_streams: _, rate_limits: _, cost: _, cache: _, mirror: _, timeout: _, retry: _, fallback_backend: _,
        stale_for: _, static_fallback: _, stream: _, envelope: _, states_envelope: _, compress: _,
        response_headers: _, forward_permissions: _, json: _, with_angle_parameters: _,
    } = rule;
    (validation, max_body_bytes, rewrite, allow_method_override, &request_headers.set)
}

/// Those at the start that never read a body have passed by the time that one is asked for.
fn from_body_onward(rule: &Rule) -> impl Iterator<Item = &Requirement> {
    rule.requirements.0.iter().skip_while(|requirement| match requirement {
        Requirement::Address(_) | Requirement::Credential(_) | Requirement::Issuers(_) | Requirement::Permission(_) => {
            true
        }
        Requirement::Condition(_) | Requirement::AnyOf(_) | Requirement::Authorization(_) => false,
    })
}

/// Only `rules_only` can leave an admitted request without a backend.
fn find_a_backend_alike(files: [&RouteFile; 2]) -> bool {
    match files.map(|file| Some(&file.routing).filter(|routing| routing.mode == RoutingMode::RulesOnly)) {
        [None, None] => true,
        [Some(a), Some(b)] => a.rules.iter().map(|it| &it.matches).eq(b.rules.iter().map(|it| &it.matches)),
        _ => false,
    }
}

/// A POST's `_method` may hold it to any other rule of its path.
fn agree_on_other_methods(one: Route, other: Route, path: &str) -> bool {
    let find = |rules, method: &Method| RuleSet::find(rules, method.as_str(), path).map_err(|refusal| refusal.kind);
    let agree = |method| match (find(one.rules, method), find(other.rules, method)) {
        (Ok(a), Ok(b)) => match (std::ptr::eq(a, one.rule), std::ptr::eq(b, other.rule)) {
            (true, true) => true,
            (false, false) => (&a.requirements, &a.validation) == (&b.requirements, &b.validation),
            _ => false,
        },
        (a, b) => a.err() == b.err(),
    };
    let added = other.rules.methods.iter().filter(|method| !one.rules.methods.contains(method));
    one.rules.methods.iter().chain(added).all(agree)
}
