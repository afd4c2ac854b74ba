//! Reads the fields of a rule that say who may call it.

use std::sync::Arc;

use super::authorizers::Authorizers;
use super::defaults::Layers;
use super::issuers::KnownIssuers;
use super::kinds::{Custom, Defaulted, Flag, custom, flag};
use super::reader::{Node, Reader};
use super::rule::RuleFields;
use super::schema::{self, described, one_or_more};
use super::table::{Declaration, Table, table};
use super::{conditions, credentials};
use crate::config::model::{AddressList, AddressSet, AnyOf, Permission, Requirement, Requirements, Segment};

pub const PUBLIC: Declaration<Defaulted<Flag>> =
    flag("public", "Skip authentication. An error beside x-required-permission.").or(false);

pub const PERMISSIONS: Declaration<Custom> =
    custom("x-required-permission", "Permissions the caller needs, all of them, matched exactly.", || {
        one_or_more(described("A permission, such as user.read.", schema::text()))
    });

pub const CONDITIONS: Declaration<Custom> = custom(
    "x-condition",
    "Fields of the request and what each must be. A key is a bare name, login_method, or starts with path., query., \
     header., body. or claim.",
    conditions::schema,
);

pub const ALLOW_IPS: Declaration<Custom> =
    custom("allow_ips", "The only client addresses that may call. Checked before authentication.", ranges_schema);

pub const DENY_IPS: Declaration<Custom> =
    custom("deny_ips", "Client addresses that may not call, even if allow_ips has them.", ranges_schema);

pub const ANY_OF: Declaration<Custom> =
    custom("any_of", "Alternatives. A request must meet all of one, as well as the rule's own requirements.", || {
        let mut member = described("One way to be admitted.", Alternative::schema());
        member["minProperties"] = 1.into();
        let mut list = schema::list(member);
        (list["minItems"], list["maxItems"]) = (1.into(), MAX_ALTERNATIVES.into());
        list
    });

pub const AUTHORIZE: Declaration<Custom> =
    custom("authorize", "One of authorizers, which must allow the request too.", schema::text);

/// The fields that [`read`] reads, which are those that an invariant can require.
pub const FIELDS: [&str; 12] = [
    PUBLIC.name,
    credentials::AUTH.name,
    credentials::OPTIONAL_AUTH.name,
    credentials::ISSUERS.name,
    credentials::TOKEN_FROM.name,
    credentials::KEY_HEADER.name,
    PERMISSIONS.name,
    CONDITIONS.name,
    ANY_OF.name,
    AUTHORIZE.name,
    ALLOW_IPS.name,
    DENY_IPS.name,
];

/// What those fields can refer to.
pub struct Names<'c> {
    pub issuers: &'c mut KnownIssuers,
    pub authorizers: &'c Authorizers,
    /// Those that `cors` names, which `*` does not.
    pub origins: &'c Arc<[String]>,
}

table! {
    /// A member of `any_of`.
    struct Alternative {
        permissions: Custom = PERMISSIONS,
        conditions: Custom = CONDITIONS,
        allow_ips: Custom = custom(ALLOW_IPS.name, "The client addresses that this alternative is for.", ranges_schema),
    }
}

/// Comparing two rules takes the product of their numbers of members.
pub const MAX_ALTERNATIVES: usize = 64;

/// The rule's requirements, in the order in which they are checked.
pub fn read(
    reader: &mut Reader,
    fields: &RuleFields,
    pattern: &str,
    segments: &[Segment],
    names: &mut Names,
) -> Requirements {
    let taken = credentials::read(reader, fields, names.origins);
    // Read even where it does not apply, so that a mistake in `defaults` is reported.
    let issuers = Some(names.issuers.accepted(reader, fields.issuers.node)).filter(|_| taken.takes_token());
    let mut all = Vec::from_iter(addresses(reader, fields.deny_ips.node, false));
    all.extend(addresses(reader, fields.allow_ips.node, true));
    all.push(Requirement::Credential(taken));
    all.extend(issuers.map(Requirement::Issuers));
    all.extend(permissions(reader, fields.permissions.node));
    all.extend(conditions(reader, fields.conditions.node, segments));
    all.extend(fields.any_of.node.map(|node| any_of(reader, node, segments)));
    let authorization = fields.authorize.node.and_then(|node| names.authorizers.named(reader, node, pattern, segments));
    all.extend(authorization.map(Requirement::Authorization));
    Requirements(all)
}

fn any_of(reader: &mut Reader, node: &Node, segments: &[Segment]) -> Requirement {
    let members = reader.list(node, "alternatives");
    if node.as_array().is_some() && !(1..=MAX_ALTERNATIVES).contains(&members.len()) {
        reader.report(node, format!("`any_of` needs 1 to {MAX_ALTERNATIVES} members"));
    }
    let members = members.iter().filter_map(|member| {
        let fields = Alternative::read(reader, member, "a member of `any_of`")?;
        let is_blank = |node: &Node| node.as_object().is_some_and(|object| object.properties.is_empty());
        let has_others = fields.permissions.node.or(fields.allow_ips.node).is_some();
        if is_blank(member) || !has_others && fields.conditions.node.is_some_and(is_blank) {
            reader.report(member, "this member of `any_of` asks for nothing, so it would admit everyone");
        }
        // Permissions come first: the kind of refusal depends on whether the caller has them.
        let mut all = permissions(reader, fields.permissions.node);
        all.extend(addresses(reader, fields.allow_ips.node, true));
        all.extend(conditions(reader, fields.conditions.node, segments));
        Some(Requirements(all))
    });
    Requirement::AnyOf(AnyOf(members.collect()))
}

fn ranges_schema() -> serde_json::Value {
    let range = described("An IPv4 or IPv6 address, or a range such as 10.0.0.0/8.", schema::text());
    serde_json::json!({ "anyOf": [range, schema::list(range.clone())] })
}

/// An empty `deny_ips` denies nobody. An empty `allow_ips` could be meant either way, so it does not load.
fn addresses(reader: &mut Reader, node: Option<&Node>, allows: bool) -> Option<Requirement> {
    let node = node.filter(|node| allows || node.as_array().is_none_or(|list| !list.elements.is_empty()))?;
    let entries = reader.one_or_more(node, "address or range").iter().filter_map(|item| {
        let text = reader.text(item, "an address or a range")?;
        Some((text.to_owned(), reader.accept(item, AddressSet::parse_range(text))?))
    });
    let (written, sets): (Vec<_>, Vec<_>) = entries.unzip();
    Some(Requirement::Address(AddressList { allows, addresses: sets.into_iter().collect(), written }))
}

fn conditions(reader: &mut Reader, node: Option<&Node>, segments: &[Segment]) -> Vec<Requirement> {
    node.into_iter().flat_map(|node| conditions::read(reader, node, segments)).map(Requirement::Condition).collect()
}

/// `public` never silently wins over a requirement, nor loses to one.
pub fn check_public(reader: &mut Reader, layers: Layers) {
    let (own, merged) = (layers.own(), layers.merged());
    let Some(public) = merged.public.node.filter(|node| matches!(node, Node::BooleanLit(on) if on.value)) else {
        return;
    };
    // An `auth` in `defaults` only says how the other rules authenticate, so it is no conflict.
    let own_auth = own.auth.node.and(merged.auth.node);
    let members = merged.any_of.node.and_then(Node::as_array).into_iter().flat_map(|list| &list.elements);
    let needs_permission = members.filter_map(Node::as_object).any(|member| member.get(PERMISSIONS.name).is_some());
    let any_of = merged.any_of.node.filter(|_| needs_permission);
    for (field, node) in [(own.permissions, merged.permissions.node), (own.auth, own_auth), (own.any_of, any_of)] {
        let Some(node) = node else { continue };
        let name = field.name();
        let (at, fix) = match (own.public.node, field.node) {
            (None, Some(_)) => (node, "`public` comes from `defaults`, so add `\"public\": false` to this rule".into()),
            (Some(_), None) => (
                public,
                format!("it comes from `defaults`, so add `\"{name}\": null` to this rule if it is meant to be open"),
            ),
            _ => (public, "remove one of them".into()),
        };
        let what = if name == ANY_OF.name { "a permission in " } else { "" };
        reader.report(at, format!("a `public` rule cannot have {what}`{name}`; {fix}"));
    }
}

/// An anonymous caller has no permission, so `optional_auth` would do nothing.
pub fn check_optional(reader: &mut Reader, layers: Layers, requirements: &Requirements) {
    let needs_permission = |requirements: &Requirements| requirements.permissions().next().is_some();
    let always_needs_one = needs_permission(requirements)
        || requirements
            .0
            .iter()
            .any(|it| matches!(it, Requirement::AnyOf(AnyOf(all)) if all.iter().all(needs_permission)));
    if let Some(node) = layers.merged().optional_auth.node
        && requirements.credentials().is_optional
        && always_needs_one
    {
        let own = layers.own();
        let (at, fix) = match own.optional_auth.node {
            Some(_) => (node, "remove one of them"),
            None => (
                own.permissions.node.or(own.any_of.node).unwrap_or(node),
                "it comes from `defaults`, so add `\"optional_auth\": false` to this rule",
            ),
        };
        reader.report(at, format!("a rule with `optional_auth` cannot require a permission; {fix}"));
    }
}

fn permissions(reader: &mut Reader, node: Option<&Node>) -> Vec<Requirement> {
    let Some(node) = node else { return Vec::new() };
    let names = reader.one_or_more(node, "permission").iter().filter_map(|item| {
        let name = reader.text(item, "a permission's name")?;
        if name.trim() != name || name.contains(|c: char| c == ',' || c.is_control()) {
            return reader.reject(
                item,
                format!("{name:?} is not one permission; names are matched exactly, and several go in a list"),
            );
        }
        Some(Requirement::Permission(Permission(name.into())))
    });
    names.collect()
}
