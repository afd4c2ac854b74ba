//! Conditions that do not check what they seem to.

use http::{HeaderName, Method};

use super::{Suspicion, WarningKind};
use crate::config::model::{Collections, Comparison, Condition, Field, Rule, Segment, Test, Verified, is_dropped};

/// A client's copy of these is dropped, but the gateway may write its own.
const WRITTEN_AGAIN: [&str; 7] =
    ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host", "x-trace-id", "te", "connection", "upgrade"];

pub fn about(rule: &Rule, condition: &Condition) -> impl Iterator<Item = Suspicion> {
    impossible(rule, condition).or_else(|| unbound(rule, condition)).into_iter().chain(part_of_scope(condition))
}

/// Why no request under this rule gives the field a value.
pub fn never_has_value(rule: &Rule, field: &Field) -> Option<&'static str> {
    let drops_body = |method: &Method| matches!(*method, Method::GET | Method::HEAD);
    match field {
        Field::Path(parts) => parts.is_empty().then_some("the pattern has no such parameter"),
        Field::Verified(Verified::TenantId) => rule.is_public().then_some("a public route has no verified tenant"),
        Field::Verified(Verified::UserId) if rule.requirements.credentials().client_cert => None,
        Field::Verified(Verified::UserId | Verified::LoginMethod) | Field::Claim(_) => {
            (!rule.requirements.credentials().takes_token()).then_some("it needs a token, and this rule takes none")
        }
        Field::Header(_) if field.is_permissions() => rule.is_public().then_some("a public route has no permissions"),
        Field::Header(name) => header_never_has_value(rule, name),
        Field::Body(_) => (rule.methods.as_ref().is_some_and(|methods| methods.iter().all(drops_body)))
            .then_some("it is read from the body, which does not count in a GET"),
        Field::Query(_) | Field::Anywhere { .. } => None,
    }
}

fn header_never_has_value(rule: &Rule, name: &HeaderName) -> Option<&'static str> {
    match Verified::in_header(name.as_str()) {
        // The client's own passes on a public route.
        Some(Verified::TenantId) => None,
        Some(verified) => never_has_value(rule, &Field::Verified(verified)),
        None => (name == "x-api-key" || is_dropped(name, true) && !WRITTEN_AGAIN.contains(&name.as_str()))
            .then_some("the gateway drops that header"),
    }
}

fn impossible(rule: &Rule, condition: &Condition) -> Option<Suspicion> {
    let (field, why) = condition.fields().find_map(|field| Some((field, never_has_value(rule, field)?)))?;
    let effect = match condition.is_optional {
        false => "can never hold",
        // It still refuses a value that some backend would read, as in the body of a GET.
        true if matches!(field, Field::Body(_) | Field::Header(_)) && *field == condition.field => return None,
        true => "holds only by being optional",
    };
    Some((WarningKind::ImpossibleCondition, format!("the condition on `{}` {effect}: {why}", condition.name)))
}

fn unbound(rule: &Rule, Condition { name, field, .. }: &Condition) -> Option<Suspicion> {
    if !matches!(field, Field::Anywhere { .. }) || !field.parts().is_empty() {
        return None;
    }
    // With no tenant in the path, a condition on `tenant_id` is complete as it is.
    let names_tenant = rule.segments.iter().any(|segment| match segment {
        Segment::Literal(literal) => Collections::identified_by("tenant_id").has(literal),
        _ => segment.name().is_some_and(|parameter| parameter == "tid" || parameter.contains("tenant")),
    });
    // A wildcard may match the plural, and the segment after that is then checked.
    let may_match_plural = !Collections::identified_by(name).is_empty()
        && (Segment::is_open(&rule.segments)
            || rule.segments.windows(2).any(|pair| pair.iter().all(|it| it.literal().is_none())));
    let names_no_collection = !rule.segments.iter().any(|segment| matches!(segment, Segment::Literal(_)));
    if field.is_tenant() && !names_tenant || may_match_plural && names_no_collection {
        return None;
    }
    let checked = match may_match_plural {
        true => "only a segment after its plural, the query and the body are",
        false => "only the query and the body are",
    };
    let fix = format!("name a parameter `{{{name}}}`, or write `query.{name}` or `body.{name}`");
    Some((
        WarningKind::UnboundName,
        format!("the pattern cannot bind `{name}` to the path, so {checked} checked; {fix}"),
    ))
}

fn part_of_scope(Condition { name, field, tests, .. }: &Condition) -> Option<Suspicion> {
    let is_scope = matches!(field, Field::Claim(claim) if claim == "scope" || claim == "scp");
    (is_scope && tests.iter().any(|test| matches!(test, Test::Compare(Comparison::Contains, _)))).then(|| {
        (WarningKind::ScopeContains, format!("`$contains` on `{name}` finds `read` in `unread`; write `$has`"))
    })
}
