//! The name of the bucket that a request draws on under one of its rule's limits.

use http::Method;

use super::{CallerId, Demand};
use crate::{
    config::model::{DEFAULT_ISSUER, Per, RateLimit, Rule},
    store::keys::push_escaped,
};

static COMMON_METHODS: [Method; 6] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

/// A name starts with its owner, which opens with its kind, so no two owners share a name.
pub fn write_owner(name: &mut String, demand: &Demand<'_>, limit: &RateLimit) {
    let mut push = |kind: &str, ids: &[&str]| {
        name.push_str(kind);
        for id in ids {
            name.push(':');
            push_escaped(name, id);
        }
    };
    match (limit.per, demand.caller, demand.tenant) {
        (Per::Ip, ..) | (_, CallerId::Anonymous, _) => {
            let network = demand.ip.network(limit.ipv6_prefix);
            name.extend(["ip:", network.as_ref().unwrap_or(demand.ip).as_str()]);
            if network.is_some() {
                name.extend(["/", itoa::Buffer::new().format(limit.ipv6_prefix)]);
            }
        }
        (Per::Tenant, _, Some(tenant)) => push("tenant", &[tenant]),
        (_, CallerId::ApiKey { hash, .. }, _) => name.extend(["key:", hash]),
        (_, CallerId::User { id, issuer }, tenant) => {
            push("user", &[issuer.unwrap_or(DEFAULT_ISSUER), tenant.unwrap_or_default(), id]);
        }
    }
}

/// What follows the owner: the method and the limit. The limit's name holds its `per`.
pub fn ending<'d>(demand: &Demand<'d>, limit: &'d RateLimit) -> [&'d str; 4] {
    [":", counted_method(demand.rule, demand.method), ":", &limit.name]
}

/// Letter case makes no other method, and made-up ones share one bucket, or each would bring a fresh burst.
fn counted_method<'r>(rule: &'r Rule, method: &Method) -> &'r str {
    let allowed = rule.methods.as_deref().unwrap_or(&COMMON_METHODS);
    let find = |name: &str| allowed.iter().map(Method::as_str).find(|own| own.eq_ignore_ascii_case(name));
    let as_get = method.as_str().eq_ignore_ascii_case("HEAD").then(|| find("GET")).flatten();
    as_get.or_else(|| find(method.as_str())).unwrap_or("OTHER")
}
