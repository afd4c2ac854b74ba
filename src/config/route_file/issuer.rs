//! The fields of one entry of `issuers`.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Value, json};

use super::conditions;
use super::kinds::{Custom, Defaulted, Flag, Text, Time, custom, flag, millis_within, text};
use super::reader::{Node, Reader};
use super::schema::{self, described, one_or_more};
use super::service::{secret, service_url};
use super::table::{Field, Table, table};
use super::variables::Offline;
use crate::config::key_location::{KeyLocation, discovery_url};
use crate::config::model::{
    CERTIFICATE_PREFIX, ClaimMapping, ClaimPath, Introspection, Issuer, IssuerId, Requirement, Requirements, TENANT,
    is_usable_id, plain_token_type,
};

table! {
    pub struct IssuerFields {
        issuer: Custom =
            custom("issuer", "The iss of its tokens, matched exactly. {tenant} stands for one segment.", texts).required(),
        audience: Custom = custom("audience", "Whom a token must be meant for. false skips the check.", || {
            json!({ "anyOf": [texts(), { "const": false }] })
        })
        .required(),
        audience_claim: Custom =
            custom("audience_claim", "The claim that holds the audience; aud if omitted.", schema::text),
        jwks_url: Custom = custom(
            "jwks_url",
            "A URL or file: a JWKS, or an object of key ids and X.509 certificates. Found by OpenID discovery if omitted.",
            schema::text,
        ),
        ca_file: Text =
            text("ca_file", "A PEM file of the authorities that sign the issuer's HTTPS servers.").called("a file's path"),
        claims: Custom = custom("claims", "Where the token has each part of the caller's identity.", ClaimFields::schema),
        tenant: Custom = custom("tenant", "The tenant of all its tokens.", schema::text),
        tenants: Custom = custom("tenants", "The only tenants that it may speak for.", texts),
        require: Custom = custom("require", "Claims, and what each must be.", conditions::schema),
        token_type: Text = text("token_type", "The typ that a token's header must have, such as at+jwt."),
        introspection: Custom =
            custom("introspection", "Asks the issuer whether a token is active, by RFC 7662.", IntrospectionFields::schema),
        user_prefix: Custom = custom(
            "user_prefix",
            "Goes before each user's id, to tell it from another issuer's. Empty text accepts shared ids.",
            || json!({ "type": "string" }),
        ),
    }
}

table! {
    struct ClaimFields {
        user: Custom = custom("user", "The user's id: a claim's name, a dotted path or a JSON pointer.", schema::text),
        tenant: Custom = custom("tenant", "The tenant, or the tenants of which the client picks one.", schema::text),
        permissions: Custom =
            custom("permissions", "The places of all the caller's permissions. They may hold {tenant} and *.", texts),
        login_method: Custom = custom("login_method", "How the user signed in.", schema::text),
    }
}

table! {
    struct IntrospectionFields {
        url: Custom = custom("url", "The introspection endpoint.", schema::text).required(),
        client_id: Text = text("client_id", "The gateway's client id at the issuer."),
        client_secret: Custom = custom("client_secret", "That client's secret.", schema::text),
        cache_for: Defaulted<Time> =
            millis_within("cache_for", "How long an answer holds, though never past the token's expiry.", 0..=24 * 3_600_000)
                .or(Duration::from_secs(60)),
        opaque: Defaulted<Flag> = flag("opaque", "Accept tokens that are no JWT on the endpoint's answer.").or(false),
    }
}

const MAX_PREFIX_BYTES: usize = 128;

fn texts() -> Value {
    one_or_more(schema::text())
}

pub fn schema() -> Value {
    schema::map(described("A provider whose tokens are accepted.", IssuerFields::schema()))
}

pub fn read(reader: &mut Reader, name: &str, fields: &IssuerFields) -> Issuer {
    let tenant = fields.tenant.node.and_then(|node| tenant_id(reader, node));
    let listed = fields.tenants.node.map(|node| {
        reader.one_or_more(node, "tenant").iter().filter_map(|node| tenant_id(reader, node)).collect::<BTreeSet<_>>()
    });
    if let (Some(tenant), Some(listed), Some(node)) = (&tenant, &listed, fields.tenants.node)
        && !listed.contains(tenant)
    {
        reader.report(node, "`tenants` leaves out `tenant`, so no token would be accepted; keep one of the two");
    }
    let issuer = Issuer {
        name: name.into(),
        ids: fields.issuer.node.map(|node| ids(reader, node)).unwrap_or_default(),
        excepted: BTreeSet::new(),
        audiences: fields.audience.node.and_then(|node| audiences(reader, node)),
        audience_claim: place(reader, fields.audience_claim).unwrap_or_else(|| ClaimPath::named("aud")),
        keys: fields.jwks_url.node.and_then(|node| keys(reader, node)),
        ca_file: fields.ca_file.read(reader).map(Into::into),
        claims: fields.claims.node.and_then(|node| claims(reader, node)).unwrap_or_default(),
        tenants: tenant.clone().map(|tenant| [tenant].into()).or(listed),
        tenant,
        require: fields.require.node.map(|node| require(reader, node)).unwrap_or_default(),
        token_type: fields.token_type.read(reader).as_deref().map(plain_token_type),
        introspection: fields.introspection.node.and_then(|node| introspection(reader, node)),
        user_prefix: fields.user_prefix.node.and_then(|node| user_prefix(reader, node)),
    };
    if let Some(node) = fields.issuer.node {
        check_ids(reader, node, &issuer, fields.jwks_url.node.is_some());
    }
    issuer
}

fn ids(reader: &mut Reader, node: &Node) -> Vec<IssuerId> {
    let ids = reader.one_or_more(node, "issuer").iter().filter_map(|node| {
        let text = &*reader.filled_text(node, "the `iss` of the issuer's tokens")?;
        if text.replacen(TENANT, "", 1).contains(['{', '}']) || text == TENANT {
            return reader
                .reject(node, format!("the only placeholder in an `issuer` is one `{TENANT}`, among other text"));
        }
        Some(IssuerId::new(text))
    });
    ids.collect()
}

fn check_ids(reader: &mut Reader, node: &Node, issuer: &Issuer, has_jwks_url: bool) {
    for id in &issuer.ids {
        let misfit = issuer.tenants.iter().flatten().find(|tenant| id.tenant_in(&id.with_tenant(tenant)).is_none());
        if let Some(tenant) = misfit {
            let rule = "it takes one segment of 1 to 64 letters, digits, `.`, `_` and `-`";
            reader.report(node, format!("the tenant `{tenant}` cannot stand for `{TENANT}`: {rule}"));
        }
        if has_jwks_url {
            continue;
        }
        if matches!(id, IssuerId::PerTenant { .. }) && issuer.tenants.is_none() {
            let why = "or a token could choose the URL that its keys come from";
            reader.report(node, format!("an `issuer` with `{TENANT}` needs `jwks_url` or `tenants`, {why}"));
        } else if !issuer.takes_opaque_tokens() && discovery_url(&id.with_tenant("tenant")).is_none() {
            reader
                .report(node, "this `issuer` is no http:// or https:// URL, so discovery cannot work; add `jwks_url`");
        }
    }
}

fn audiences(reader: &mut Reader, node: &Node) -> Option<Vec<String>> {
    if matches!(node, Node::BooleanLit(flag) if !flag.value) {
        return None;
    }
    let items = reader.one_or_more(node, "audience").iter();
    Some(items.filter_map(|node| reader.filled_text(node, "an audience, or false to skip the check")).collect())
}

fn keys(reader: &mut Reader, node: &Node) -> Option<KeyLocation> {
    let text = reader.filled_text(node, "a URL or a file")?;
    if text.contains(['{', '}']) {
        let fix = "for each tenant's own keys, leave it out and list `tenants`";
        return reader.reject(node, format!("`jwks_url` has no placeholders, since no token may choose a URL; {fix}"));
    }
    reader.accept(node, text.parse())
}

fn tenant_id(reader: &mut Reader, node: &Node) -> Option<String> {
    let text = match node {
        Node::NumberLit(number) => number.value,
        _ => reader.text(node, "a tenant")?,
    };
    if is_usable_id(text) {
        Some(text.into())
    } else {
        reader.reject(node, format!("{text:?} cannot be sent as a tenant"))
    }
}

fn place(reader: &mut Reader, field: Field<Custom>) -> Option<ClaimPath> {
    let text = reader.text(field.node?, "a claim's name, a dotted path or a JSON pointer")?;
    reader.accept(field.node?, ClaimPath::fixed(text))
}

fn claims(reader: &mut Reader, node: &Node) -> Option<ClaimMapping> {
    let fields = ClaimFields::read(reader, node, "`claims`")?;
    let permissions = fields.permissions.node.map(|node| {
        let places = reader.one_or_more(node, "place").iter().filter_map(|node| {
            let text = reader.text(node, "a claim's name, a dotted path or a JSON pointer")?;
            reader.accept(node, ClaimPath::of_permissions(text))
        });
        places.collect()
    });
    Some(ClaimMapping {
        user: place(reader, fields.user),
        tenant: place(reader, fields.tenant),
        login_method: place(reader, fields.login_method),
        permissions,
    })
}

fn require(reader: &mut Reader, node: &Node) -> Requirements {
    Requirements(conditions::read_on_claims(reader, node).into_iter().map(Requirement::Condition).collect())
}

fn introspection(reader: &mut Reader, node: &Node) -> Option<Introspection> {
    let fields = IntrospectionFields::read(reader, node, "`introspection`")?;
    if fields.client_secret.node.is_some() {
        fields.client_id.require(reader, node);
    }
    let client_secret = fields.client_secret.node.and_then(|node| secret(reader, node, "`client_secret`"));
    let client_id = fields.client_id.node.zip(fields.client_id.read(reader));
    let client_id = client_id.and_then(|(node, text)| reader.fill(node, &text, Offline::Unfilled));
    let opaque = fields.opaque.read(reader);
    let cache_for = fields.cache_for.read(reader);
    Some(Introspection { url: service_url(reader, fields.url.node?)?, client_id, client_secret, cache_for, opaque })
}

fn user_prefix(reader: &mut Reader, node: &Node) -> Option<String> {
    let Node::StringLit(text) = node else { return reader.expected(node, "`user_prefix` as text") };
    let prefix = &*text.value;
    if prefix.len() > MAX_PREFIX_BYTES || !is_usable_id(prefix) {
        let rule = format!("at most {MAX_PREFIX_BYTES} bytes, with no outer blank or control character");
        reader.report(node, format!("a `user_prefix` is {rule}"));
    } else if prefix.starts_with(CERTIFICATE_PREFIX) {
        reader.report(
            node,
            format!("`{CERTIFICATE_PREFIX}` opens the ids of client certificates; choose another prefix"),
        );
    }
    Some(prefix.into())
}
