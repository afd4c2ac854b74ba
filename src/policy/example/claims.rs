//! Writes the claims of an example's caller where its issuer's entry looks for them.

use serde_json::{Value, json};

use crate::access::{Draft, DraftIssuer, EXAMPLE_TENANT, EXAMPLE_USER};
use crate::config::model::{ClaimPath, Field, Issuer, TENANT, Verified};
use crate::config::route_file::text::MAX_DEPTH;

/// `issuer` is `None` for a token of `default`, and for a key or a certificate.
pub fn of(draft: &Draft, issuer: Option<&DraftIssuer>) -> Value {
    let entry = issuer.map(|issuer| &*issuer.entry);
    let chosen = |which| draft.values.iter().find(|(field, _)| *field == Field::Verified(which)).map(|(_, it)| &**it);
    let mut claims = json!({});
    if let Some(issuer) = issuer {
        put_registered(&mut claims, issuer, chosen(Verified::TenantId).unwrap_or(EXAMPLE_TENANT));
    }
    let mapping = entry.map(|entry| &entry.claims);
    let user = chosen(Verified::UserId).map(|id| id.strip_prefix(entry.map_or("", Issuer::prefix)).unwrap_or(id));
    let parts = [
        (mapping.and_then(|it| it.user.as_ref()), "sub", user, Some(EXAMPLE_USER)),
        (mapping.and_then(|it| it.tenant.as_ref()), "tenant", chosen(Verified::TenantId), Some(EXAMPLE_TENANT)),
        (mapping.and_then(|it| it.login_method.as_ref()), "login_method", chosen(Verified::LoginMethod), None),
    ];
    for (place, usual, chosen, otherwise) in parts {
        let Some(value) = chosen.or(otherwise) else { continue };
        let slot = at(&mut claims, place.map_or(&[usual.to_owned()][..], |place| &place.steps));
        // `require` may have asked for a value there.
        if chosen.is_some() || slot.is_null() {
            *slot = value.into();
        }
    }
    if !draft.permissions.is_empty() {
        let (usual, tenant) = (ClaimPath::named("permissions"), chosen(Verified::TenantId).unwrap_or(EXAMPLE_TENANT));
        put_permissions(
            &mut claims,
            issuer.and_then(place_of_permissions).unwrap_or(&usual),
            tenant,
            &draft.permissions,
        );
    }
    put_named(&mut claims, &draft.values);
    claims
}

/// Where it can, it chooses an `iss` and an audience that the rival refuses.
fn put_registered(claims: &mut Value, DraftIssuer { entry, rival, required }: &DraftIssuer, tenant: &str) {
    let ids: Vec<_> = entry.ids.iter().map(|id| id.with_tenant(tenant)).collect();
    let new_id = ids.iter().find(|iss| rival.as_ref().is_some_and(|rival| rival.tenant_in(iss).is_none()));
    claims["iss"] = new_id.or(ids.first()).cloned().into();
    let accepted = rival.as_ref().and_then(|rival| rival.audiences.as_ref());
    let audiences = entry.audiences.as_deref().unwrap_or_default();
    let new_audience = audiences.iter().find(|audience| accepted.is_some_and(|accepted| !accepted.contains(audience)));
    if let Some(audience) = new_audience.or(audiences.first()) {
        *at(claims, &entry.audience_claim.steps) = audience.as_str().into();
    }
    put_named(claims, required);
}

/// One that the rival does not read, if there is one.
fn place_of_permissions(DraftIssuer { entry, rival, .. }: &DraftIssuer) -> Option<&ClaimPath> {
    let (places, known) =
        (entry.claims.permissions.as_ref()?, rival.as_ref().and_then(|it| it.claims.permissions.as_ref()));
    places.iter().find(|place| known.is_some_and(|known| !known.contains(place))).or(places.first())
}

fn put_permissions(claims: &mut Value, place: &ClaimPath, tenant: &str, names: &[String]) {
    let steps = |name: &str| -> Vec<String> {
        let fill = |step: &String| if step == ClaimPath::ANY_KEY { name.into() } else { step.replace(TENANT, tenant) };
        place.steps.iter().map(fill).collect()
    };
    if place.steps.iter().any(|step| step == ClaimPath::ANY_KEY) {
        names.iter().for_each(|name| *at(claims, &steps(name)) = true.into());
    } else {
        *at(claims, &steps("")) = names.into();
    }
}

fn put_named(claims: &mut Value, values: &[(Field, String)]) {
    for (field, value) in values {
        let Field::Claim(name) = field else { continue };
        match at_dotted(claims, name) {
            // The issuer keeps the permissions there.
            Value::Array(items) => items.extend(value.split(' ').map(Value::from)),
            slot => *slot = value.as_str().into(),
        }
    }
}

/// `name` is a dotted path.
pub fn put_nested(json: &mut Value, name: &str, value: &str) {
    *at_dotted(json, name) = value.into();
}

fn at_dotted<'j>(json: &'j mut Value, name: &str) -> &'j mut Value {
    at(json, &name.split('.').map(String::from).collect::<Vec<_>>())
}

fn at<'j>(json: &'j mut Value, steps: &[String]) -> &'j mut Value {
    // Deeper values would not load again, and the example stays unconfirmed.
    steps.iter().take(MAX_DEPTH).fold(json, |place, step| {
        if !place.is_object() {
            *place = json!({});
        }
        &mut place[step]
    })
}
