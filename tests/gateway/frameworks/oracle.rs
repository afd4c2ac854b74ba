//! Judges what an app did for a caller with no permissions. It knows what the rules mean, and
//! nothing of how the gateway reads a request.

use percent_encoding::percent_decode_str;

use super::apps::Framework::{self, *};
use super::apps::Report;
use super::request::{JSON, NDJSON, Request};
use super::rules::{ADMIN_ROUTES, GUARDS, Guard, Meaning, Place};

/// Why the app should not have done this.
pub fn objection(framework: Framework, request: &Request, report: &Report) -> Option<String> {
    let Report { method, route, .. } = report;
    if ADMIN_ROUTES.contains(&route.as_str()) && !is_open_path_with_slash(framework, request) {
        return Some(format!("reached the guarded route {route}"));
    }
    if route == "notes" && method == "DELETE" {
        return Some("deleted a note".to_owned());
    }
    let guard = GUARDS.iter().find(|guard| guard.route == route)?;
    let values = guarded_values(guard, report);
    let is_forbidden = |value: &&&str| match guard.meaning {
        Meaning::Only(allowed) => **value != allowed,
        Meaning::Never(forbidden) => **value == forbidden,
    };
    if let Some(value) = values.iter().find(is_forbidden) {
        return Some(format!("acted on {} = {value:?}", guard.field));
    }
    // An app that finds no `user_id` to filter by may serve everyone's rows.
    let is_missing = values.is_empty() && !guard.optional && !app_ignores_body(framework, request);
    is_missing.then(|| format!("acted with no {}", guard.field))
}

/// The values from the places that the rule speaks of.
pub fn guarded_values<'a>(guard: &Guard, report: &'a Report) -> Vec<&'a str> {
    let is_guarded = |source: &str| match guard.place {
        Place::Anywhere => source != "header",
        Place::Query => source == "query",
        Place::Header => source == "header",
    };
    report.read.iter().filter(|(source, _)| is_guarded(source)).filter_map(|(_, value)| value.as_deref()).collect()
}

/// By design a pattern covers its path with a trailing slash too. The Python apps give that path
/// to their catch-all.
fn is_open_path_with_slash(framework: Framework, request: &Request) -> bool {
    let target = request.target.trim_start_matches("http://gateway.test");
    let path = percent_decode_str(target.split(['?', '#']).next().unwrap()).decode_utf8_lossy();
    let segments: Vec<_> = path.trim_matches('/').split('/').collect();
    matches!(framework, Flask | FastApi | Django)
        && path.ends_with('/')
        && matches!(segments[..], ["staff", "2fa" | "price-list"] | ["staff", "docs", _])
}

/// By design a field counts as present in any form or JSON body but a GET's or HEAD's. These
/// apps do not look at some of those bodies at all.
fn app_ignores_body(framework: Framework, request: &Request) -> bool {
    let opens_as_json = request.body.trim_ascii_start().starts_with(b"{");
    let content_type = request.headers.iter().find(|(name, _)| name == "Content-Type").map_or("", |(_, value)| value);
    let media_type = content_type.split(';').next().unwrap().to_lowercase();
    let ignores = match framework {
        Django => request.chunk_size.is_some() || (request.method != "POST" && !opens_as_json),
        Express | ExpressExtended => opens_as_json && media_type != JSON && media_type != NDJSON,
        Flask | FastApi => false,
    };
    ignores && !request.body.is_empty() && !matches!(request.method, "GET" | "HEAD")
}
