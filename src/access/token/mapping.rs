//! Reads an identity out of a token's claims, as its issuer's entry says.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderMap, Method};

use super::claims::{Claim, Unusable, keys_of};
use super::{Claims, ClaimsError, purpose};
use crate::access::json::{self, Raw, Value};
use crate::access::{Action, CredentialKind, Facts, Identity, Known, Observations, Permissions, Upload, Verified};
use crate::config::model::{ClaimPath, Issuer, MAX_ID_BYTES, Requirement, is_usable_id};

const USER_CLAIMS: [&str; 2] = ["sub", "user_id"];
const TENANT_CLAIMS: [&str; 3] = ["tenant", "tenant_id", "tid"];

impl Identity {
    /// By the usual claims, as `default` has them.
    pub fn from_claims(json_payload: &[u8]) -> Result<Self, ClaimsError> {
        Self::of_token(&Claims::parse(json_payload)?, None)
    }

    /// Checks all that `issuer` asks of the claims. `None` is `default`, whose `iss` and `aud` the settings check.
    pub fn of_token(claims: &Claims, issuer: Option<&Arc<Issuer>>) -> Result<Self, ClaimsError> {
        purpose::check_claims(claims)?;
        let mut identity = Self::with_claims(claims);
        identity.jti = first_id(claims, &["jti"]).map_err(|_| ClaimsError::TokenId)?;
        let tenants = match issuer {
            Some(issuer) => {
                check_audience(claims, issuer)?;
                check_required(&identity, issuer)?;
                tenants(claims, issuer)?
            }
            None => usual_tenant(claims)?,
        };
        let mapping = issuer.map(|issuer| &issuer.claims);
        identity.user_id = user(claims, issuer.map(Arc::as_ref)).map_err(|_| ClaimsError::User)?;
        let methods = match mapping.and_then(|mapping| mapping.login_method.as_ref()) {
            Some(place) => claims.at(place, ""),
            None => claims.get("login_method"),
        };
        identity.set_login_methods(&login_methods(methods).map_err(|_| ClaimsError::LoginMethod)?);
        match &tenants[..] {
            [] => {}
            [only] => identity.tenant_id = Some(only.clone()),
            _ => identity.tenant_choices = Some(tenants.into()),
        }
        identity.issuer = issuer.cloned();
        if let Some(places) = mapping.and_then(|mapping| mapping.permissions.as_ref()) {
            identity.mapped_permissions = Some(permissions(claims, places, identity.tenant_id.as_deref())?);
        }
        Ok(identity)
    }

    /// For an opaque token, whose claims are the members of an introspection's answer.
    pub fn of_answer(claims: &Claims, issuer: &Arc<Issuer>) -> Result<Self, ClaimsError> {
        purpose::check_answer(claims)?;
        Self::of_token(claims, Some(issuer))
    }

    /// The same user in a tenant that the request chose.
    pub fn in_tenant(&self, tenant: &str) -> Result<Self, ClaimsError> {
        let mut identity = Self { tenant_id: Some(tenant.into()), ..self.clone() };
        let places = self.issuer.as_ref().and_then(|issuer| issuer.claims.permissions.as_ref());
        if let Some(places) = places.filter(|places| places.iter().any(ClaimPath::has_tenant)) {
            identity.mapped_permissions = Some(permissions(&Claims::parse(self.payload())?, places, Some(tenant))?);
        }
        Ok(identity)
    }
}

fn check_audience(claims: &Claims, issuer: &Issuer) -> Result<(), ClaimsError> {
    let Some(accepted) = &issuer.audiences else { return Ok(()) };
    let claim = claims.at(&issuer.audience_claim, "").ok().flatten().ok_or(ClaimsError::Audience)?;
    let mut named = json::items(claim.get()).unwrap_or_else(|| vec![claim]).into_iter().filter_map(text);
    if named.any(|name| accepted.iter().any(|own| *own == name)) { Ok(()) } else { Err(ClaimsError::Audience) }
}

/// `require` is part of authentication, so `RBAC_ENABLED` does not turn it off.
fn check_required(identity: &Identity, issuer: &Issuer) -> Result<(), ClaimsError> {
    let facts = Facts {
        method: &Method::GET,
        path: "/",
        query: None,
        headers: &HeaderMap::new(),
        client_ip: None,
        rbac_enabled: true,
        caller: Known::Is(Some(Verified { identity, credential: CredentialKind::Token, place: None })),
        permissions: Known::NotYet,
        action: Action::Sent,
        answers: Default::default(),
        upload: Upload::None,
        body: Known::NotYet,
    };
    match issuer.require.0.iter().find(|required| required.check(&facts, &mut Observations::default()).is_err()) {
        None => Ok(()),
        Some(Requirement::Condition(condition)) => Err(ClaimsError::Required(condition.name.clone())),
        Some(_) => Err(ClaimsError::Issuer),
    }
}

fn user(claims: &Claims, issuer: Option<&Issuer>) -> Result<Option<Box<str>>, Unusable> {
    let bare = match issuer.and_then(|issuer| issuer.claims.user.as_ref()) {
        Some(place) => claims.at(place, "")?.map(id).transpose()?.filter(|id| !id.is_empty()),
        None => first_id(claims, &USER_CLAIMS)?,
    };
    let user = bare.map(|bare| [issuer.map_or("", Issuer::prefix), &bare].concat());
    user.map(|user| if user.len() <= MAX_ID_BYTES { Ok(user.into()) } else { Err(Unusable) }).transpose()
}

/// The token's tenant, or those of which the client picks one.
fn tenants(claims: &Claims, issuer: &Issuer) -> Result<Vec<Box<str>>, ClaimsError> {
    let in_iss = match claims.iss()? {
        Some(iss) => issuer.tenant_in(&iss).ok_or(ClaimsError::Issuer)?.map(Box::<str>::from),
        // An introspection's answer may leave it out.
        None if issuer.tenant.is_some() || issuer.may_name_no_tenant() => None,
        None => return Err(ClaimsError::Issuer),
    };
    let claimed = match &issuer.claims.tenant {
        Some(place) => mapped_tenants(claims.at(place, "")).map_err(|_| ClaimsError::Tenant)?,
        None if issuer.tenant.is_some() => Vec::new(),
        None => usual_tenant(claims)?,
    };
    match (in_iss.or_else(|| issuer.tenant.as_deref().map(Box::from)), &claimed[..]) {
        (Some(given), _) if claimed.is_empty() || claimed.contains(&given) => Ok(vec![given]),
        (Some(_), _) => Err(ClaimsError::ForeignTenant),
        (None, [only]) if !issuer.speaks_for(only) => Err(ClaimsError::ForeignTenant),
        (None, _) => Ok(claimed),
    }
}

fn usual_tenant(claims: &Claims) -> Result<Vec<Box<str>>, ClaimsError> {
    first_id(claims, &TENANT_CLAIMS).map(Vec::from_iter).map_err(|_| ClaimsError::Tenant)
}

fn mapped_tenants(claim: Claim) -> Result<Vec<Box<str>>, Unusable> {
    let Some(claim) = claim? else { return Ok(Vec::new()) };
    let mut tenants: Vec<Box<str>> = match (keys_of(claim), json::items(claim.get())) {
        (Some(keys), _) => keys.into_iter().map(Box::from).collect(),
        (_, items) => items.unwrap_or_else(|| vec![claim]).into_iter().map(id).collect::<Result<_, _>>()?,
    };
    tenants.sort_unstable();
    tenants.dedup();
    if tenants.iter().all(|tenant| !tenant.is_empty() && is_usable_id(tenant)) { Ok(tenants) } else { Err(Unusable) }
}

fn permissions(claims: &Claims, places: &[ClaimPath], tenant: Option<&str>) -> Result<Arc<Permissions>, ClaimsError> {
    let mut names = Vec::new();
    for place in places.iter().filter(|place| tenant.is_some() || !place.has_tenant()) {
        let tenant = tenant.unwrap_or_default();
        let found = claims.keys_at(place, tenant).unwrap_or_else(|| permission_names(claims.at(place, tenant)));
        names.extend(found.map_err(|_| ClaimsError::Permissions(place.to_string()))?.into_iter().map(Cow::into_owned));
    }
    Ok(Arc::new(names.into_iter().collect()))
}

fn permission_names(claim: Claim<'_>) -> Result<Vec<Cow<'_, str>>, Unusable> {
    let Some(claim) = claim? else { return Ok(Vec::new()) };
    let names = match Value::of(claim) {
        Value::Text(_) => text(claim).map(|words| words.split(' ').map(|word| word.to_owned().into()).collect()),
        Value::List(_) => json::items(claim.get()).and_then(|items| items.into_iter().map(text).collect()),
        _ => keys_of(claim),
    };
    names.ok_or(Unusable)
}

/// The first of `names` that has a value. An unusable one is an error, not skipped: a token whose
/// tenant went unread could choose another by header.
fn first_id(claims: &Claims, names: &[&str]) -> Result<Option<Box<str>>, Unusable> {
    for name in names {
        if let Some(id) = claims.get(name)?.map(id).transpose()?.filter(|id| !id.is_empty()) {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

/// Text or a number, which may be empty.
fn id(claim: Raw<'_>) -> Result<Box<str>, Unusable> {
    let id = if let Value::Number(number) = Value::of(claim) { Some(number) } else { text(claim) };
    id.filter(|id| is_usable_id(id)).map(Box::from).ok_or(Unusable)
}

/// Not `true` or `false`, which conditions read as text.
fn text(claim: Raw<'_>) -> Option<Cow<'_, str>> {
    match Value::of(claim) {
        Value::Text(text) if claim.get().starts_with('"') => Some(text),
        _ => None,
    }
}

/// An item with a comma would reach backends as two.
fn login_methods(claim: Claim) -> Result<Vec<Box<str>>, Unusable> {
    let Some(claim) = claim? else { return Ok(Vec::new()) };
    let Some(items) = json::items(claim.get()) else {
        return Ok(Some(id(claim)?).into_iter().filter(|method| !method.is_empty()).collect());
    };
    let mut methods: Vec<Box<str>> =
        items.into_iter().map(|item| text(item).map(Box::from)).collect::<Option<_>>().ok_or(Unusable)?;
    methods.retain(|method| !method.is_empty());
    let are_usable = methods.iter().all(|method| is_usable_id(method) && !method.contains(','));
    (are_usable && methods.join(",").len() <= MAX_ID_BYTES).then_some(methods).ok_or(Unusable)
}
