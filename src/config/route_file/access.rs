//! Reads the fields of a rule that say who may call it.

use super::conditions;
use super::defaults::Layers;
use super::kinds::{Custom, Defaulted, Flag, custom, flag};
use super::reader::{Node, Reader};
use super::rule::RuleFields;
use super::schema::{self, described, one_or_more};
use super::table::Declaration;
use crate::config::model::{AuthKinds, Condition, Segment};

pub const PUBLIC: Declaration<Defaulted<Flag>> =
    flag("public", "Skip authentication. An error beside x-required-permission.").or(false);

pub const AUTH: Declaration<Custom> =
    custom("auth", "The credentials accepted; jwt if omitted. With both, either serves.", || {
        one_or_more(schema::choice(&CREDENTIALS))
    });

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

const JWT: AuthKinds = AuthKinds { jwt: true, api_key: false };
const API_KEY: AuthKinds = AuthKinds { jwt: false, api_key: true };
const CREDENTIALS: [(&str, AuthKinds); 2] = [("jwt", JWT), ("api_key", API_KEY)];

/// What a rule asks of a request.
pub struct Access {
    pub public: bool,
    pub auth: AuthKinds,
    pub required_permissions: Vec<String>,
    pub conditions: Vec<Condition>,
}

pub fn read(reader: &mut Reader, fields: &RuleFields, segments: &[Segment]) -> Access {
    Access {
        public: fields.public.read(reader),
        auth: fields.auth.node.map_or(JWT, |node| auth(reader, node)),
        required_permissions: fields.permissions.node.map(|node| permissions(reader, node)).unwrap_or_default(),
        conditions: fields.conditions.node.map(|node| conditions::read(reader, node, segments)).unwrap_or_default(),
    }
}

/// `public` never silently wins over a requirement, nor loses to one.
pub fn check_public(reader: &mut Reader, layers: Layers) {
    let (own, merged) = (layers.own(), layers.merged());
    let Some(public) = merged.public.node.filter(|node| matches!(node, Node::BooleanLit(on) if on.value)) else {
        return;
    };
    // An `auth` in `defaults` only says how the other rules authenticate, so it is no conflict.
    let own_auth = own.auth.node.and(merged.auth.node);
    for (field, node) in [(own.permissions, merged.permissions.node), (own.auth, own_auth)] {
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
        reader.report(at, format!("a `public` rule cannot have `{name}`; {fix}"));
    }
}

fn auth(reader: &mut Reader, node: &Node) -> AuthKinds {
    let items = reader.one_or_more(node, "of `jwt` and `api_key`").iter();
    let listed: Vec<_> = items.filter_map(|item| reader.choice(Some(item), "`auth`", &CREDENTIALS)).collect();
    AuthKinds { jwt: listed.contains(&JWT), api_key: listed.contains(&API_KEY) }
}

fn permissions(reader: &mut Reader, node: &Node) -> Vec<String> {
    let names = reader.one_or_more(node, "permission").iter().filter_map(|item| {
        let name = reader.text(item, "a permission's name")?;
        if name.trim() != name || name.contains(|c: char| c == ',' || c.is_control()) {
            return reader.reject(
                item,
                format!("{name:?} is not one permission; names are matched exactly, and several go in a list"),
            );
        }
        Some(name.to_owned())
    });
    names.collect()
}
