//! Changes that let nobody new in, but alter what those already let in can reach. A tighter bound gets none.

use http::HeaderName;

use super::limit_notes;
use crate::config::model::{HeaderTemplate, Issuer, Issuers, Mirror, RouteFile, Rule, is_same_header};
use crate::policy::describe::{backend_name, title};
use crate::policy::reach::live_backends;

/// For two rules that decide the same requests, each with its file.
pub fn between(old: (&RouteFile, &Rule), new: (&RouteFile, &Rule)) -> Vec<String> {
    let [before, after] = [old, new].map(|(file, rule)| {
        let backends = rule.target.iter().flat_map(live_backends).map(|backend| backend_name(file, backend));
        [
            ("backend", backends.collect::<Vec<_>>().join(", ")),
            ("fallback_backend", rule.fallback_backend.map_or("", |backend| backend_name(file, backend)).into()),
            ("mirror", rule.mirror.map(|mirror| describe_mirror(file, mirror)).unwrap_or_default()),
            ("strip_prefix", rule.strip_prefix.iter().flat_map(|segment| ["/", segment]).collect()),
            ("rewrite", rule.rewrite.as_ref().map_or("", |rewrite| &rewrite.written).into()),
        ]
    });
    let or_none = |text: String| if text.is_empty() { "none".into() } else { text };
    let changed = before.into_iter().zip(after).filter(|(before, after)| before != after);
    let mut notes: Vec<_> =
        changed.map(|((field, was), (_, is))| format!("{field} was {}, is {}", or_none(was), or_none(is))).collect();
    let (old, new) = (old.1, new.1);
    notes.extend(raised("max_body_bytes", old.max_body_bytes, new.max_body_bytes));
    notes.extend(limit_notes::between(old, new));
    if new.end_streams < old.end_streams {
        notes.push(format!("end_streams was {}, is {}", old.end_streams.name(), new.end_streams.name()));
    }
    notes.extend(validation(old, new));
    notes.extend(cache(old, new));
    notes.extend(request_headers(old, new));
    notes.into_iter().map(|note| format!("{}: {note}", title(new))).collect()
}

pub fn issuers(old: &Issuers, new: &Issuers) -> Vec<String> {
    let cache_for = |issuer: &Issuer| Some(issuer.introspection.as_ref()?.cache_for.as_millis());
    let slower = new.by_name.iter().filter_map(|(name, is)| {
        let note = raised("introspection.cache_for", cache_for(old.by_name.get(name)?)?, cache_for(is)?)?;
        Some(format!("issuer {name}: {note}"))
    });
    let freed = old.prefixes.difference(&new.prefixes);
    let freed = freed.map(|prefix| format!("any issuer may now give a user an id that opens with {prefix:?}"));
    let needs_no_tenant = old.are_told_apart_by_tenant && !new.are_told_apart_by_tenant;
    let tenantless = needs_no_tenant.then(|| "a token of an issuer with `tenants` may now name no tenant".into());
    slower.chain(freed).chain(tenantless).collect()
}

pub fn authorizers(old: &RouteFile, new: &RouteFile) -> impl Iterator<Item = String> {
    new.authorizers.iter().filter_map(|is| {
        let was = old.authorizers.iter().find(|was| was.name == is.name)?;
        let note = raised("cache_for", was.cache_for.as_millis(), is.cache_for.as_millis())?;
        Some(format!("authorizer {}: {note}", is.name))
    })
}

fn describe_mirror(file: &RouteFile, Mirror { backend, percent, writes }: Mirror) -> String {
    format!("{} for {percent}% of {}", backend_name(file, backend), if writes { "reads and writes" } else { "reads" })
}

/// Two schemas are not compared for which is stricter.
fn validation(old: &Rule, new: &Rule) -> Option<String> {
    (!new.validates_as(old))
        .then(|| if new.validation.is_some() { "validate has changed" } else { "validate is gone" }.into())
}

fn cache(old: &Rule, new: &Rule) -> Vec<String> {
    match (old.cache, new.cache) {
        (_, None) => Vec::new(),
        (None, Some(is)) => vec![format!("cache was none, is {} ms per {}", is.ttl.as_millis(), is.per)],
        (Some(was), Some(is)) => {
            let notes =
                [raised("cache.per", was.per, is.per), raised("cache.ttl", was.ttl.as_millis(), is.ttl.as_millis())];
            notes.into_iter().flatten().collect()
        }
    }
}

pub fn raised<T: PartialOrd + std::fmt::Display>(field: &str, was: T, is: T) -> Option<String> {
    (is > was).then(|| format!("{field} was {was}, is {is}"))
}

/// No value is shown, since one may be a backend's secret.
fn request_headers(old: &Rule, new: &Rule) -> Vec<String> {
    let mut names: Vec<&HeaderName> = old.request_headers.names().chain(new.request_headers.names()).collect();
    names.sort_by_key(|name| name.as_str());
    let notes = names.into_iter().filter_map(|name| {
        let what = match (edit(old, name), edit(new, name)) {
            (was, is) if was == is => return None,
            (Edit::Set(_), Edit::None) => "is no longer set, so the client's own passes",
            (Edit::Removed, Edit::None) => "is no longer removed, so the client's own passes",
            (Edit::Set(_), Edit::Removed) => "is removed, and no longer set",
            (Edit::Set(_), Edit::Set(HeaderTemplate::Pieces(_))) => "is set to another value, from a placeholder",
            (Edit::Set(_), Edit::Set(_)) => "is set to another value",
            (Edit::Removed, Edit::Set(HeaderTemplate::Pieces(_))) => "is now set from a placeholder",
            (Edit::Removed, Edit::Set(_)) => "is set, and no longer only removed",
            _ => return None,
        };
        Some(format!("request_headers: {name} {what}"))
    });
    notes.collect()
}

#[derive(PartialEq)]
enum Edit<'r> {
    None,
    Removed,
    Set(&'r HeaderTemplate),
}

fn edit<'r>(rule: &'r Rule, name: &HeaderName) -> Edit<'r> {
    let edits = &rule.request_headers;
    match edits.set.iter().find(|(own, _)| own == name) {
        Some((_, value)) => Edit::Set(value),
        // Setting one spelling removes the others.
        None if edits.names().any(|own| is_same_header(own.as_str(), name.as_str())) => Edit::Removed,
        None => Edit::None,
    }
}
