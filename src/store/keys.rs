//! The names of keys. Other services read and write them too.

use std::{
    borrow::Cow,
    hash::{BuildHasher, RandomState},
    sync::LazyLock,
};

use jiff::civil::Date;

pub const REVOKED: &str = "revoked:";
pub const RBAC: &str = "rbac:";
pub const API_KEY: &str = "apikey:";
pub const RATE_LIMIT: &str = "ratelimit:gcra:";
pub const MONTHLY_QUOTA: &str = "quota:month:";
pub const JWKS: &str = "jwks:public_key";
pub const ROUTE_DOCUMENT: &str = "routes:document";
pub const ROUTE_SOURCE: &str = "routes:source";

/// The prefixes whose writes are reported to watchers.
pub const WATCHED: [&str; 3] = [REVOKED, RBAC, API_KEY];

pub fn revoked(id: &str) -> String {
    format!("{REVOKED}{id}")
}

/// Holds a named issuer's answer about a token. A name has no colon.
pub fn revoked_by_issuer(issuer: &str, id: &str) -> String {
    format!("{REVOKED}{issuer}:{id}")
}

/// User ids may hold colons (`urn:user:7`), so the tenant's are escaped: the last colon always divides the two.
pub fn rbac(user: &str, tenant: &str) -> String {
    format!("{RBAC}{user}:{}", without_colons(tenant))
}

/// Whether `key` holds permissions of this user and tenant, where `None` stands for all.
pub fn is_rbac_of(key: &str, user: Option<&str>, tenant: Option<&str>) -> bool {
    key.strip_prefix(RBAC).and_then(|rest| rest.rsplit_once(':')).is_some_and(|(key_user, key_tenant)| {
        user.is_none_or(|user| user == key_user) && tenant.is_none_or(|tenant| without_colons(tenant) == key_tenant)
    })
}

/// Stands for the permissions of a user, of a tenant, of a user in a tenant, or of all. Whether any of many scopes
/// covers a key then takes four look-ups.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RbacScope(u64);

impl RbacScope {
    /// `None` stands for all.
    pub fn of(user: Option<&str>, tenant: Option<&str>) -> Self {
        Self::hashed(user, tenant.map(without_colons).as_deref())
    }

    /// The scopes for which `is_rbac_of` holds.
    pub fn covering(key: &str) -> Option<[Self; 4]> {
        let (user, tenant) = key.strip_prefix(RBAC)?.rsplit_once(':')?;
        let (user, tenant) = (Some(user), Some(tenant));
        Some(
            [(None, None), (user, None), (None, tenant), (user, tenant)]
                .map(|(user, tenant)| Self::hashed(user, tenant)),
        )
    }

    pub fn number(self) -> u64 {
        self.0
    }

    fn hashed(user: Option<&str>, escaped_tenant: Option<&str>) -> Self {
        // Keyed, so that nobody can choose an id whose scope is another's.
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(HASHER.hash_one((user, escaped_tenant)))
    }
}

/// A `SCAN` pattern that covers every key for which `is_rbac_of` holds.
pub(super) fn rbac_pattern(user: Option<&str>, tenant: Option<&str>) -> String {
    let part = |part: Option<&str>| part.map_or_else(|| "*".to_owned(), literal_in_pattern);
    format!("{RBAC}{}:{}", part(user), part(tenant.map(without_colons).as_deref()))
}

pub fn api_key(hash: &str) -> String {
    format!("{API_KEY}{hash}")
}

pub fn audit(hash: &str) -> String {
    format!("audit:{hash}")
}

pub fn tenant_config(tenant: &str) -> String {
    format!("tenant:{tenant}:config")
}

pub fn daily_quota(tenant: &str, day: Date) -> String {
    format!("quota:day:{tenant}:{day}")
}

/// `day` is any day of the month.
pub fn monthly_quota(tenant: &str, day: Date) -> String {
    format!("{MONTHLY_QUOTA}{tenant}:{}", day.strftime("%Y-%m"))
}

/// Appends one part of a bucket's name. A colon would end the part, and braces would choose the bucket's master.
pub fn push_escaped(name: &mut String, text: &str) {
    let mut rest = text;
    while let Some(at) = rest.bytes().position(|byte| matches!(byte, b'%' | b':' | b'{' | b'}')) {
        name.extend([&rest[..at], percent_encoding::percent_encode_byte(rest.as_bytes()[at])]);
        rest = &rest[at + 1..];
    }
    name.push_str(rest);
}

pub fn rule(pattern: &str, method: &str) -> String {
    format!("routes:{pattern}:{method}")
}

fn without_colons(text: &str) -> Cow<'_, str> {
    if text.contains([':', '%']) { text.replace('%', "%25").replace(':', "%3A").into() } else { text.into() }
}

fn literal_in_pattern(text: &str) -> String {
    text.chars().flat_map(|c| "*?[]\\".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_pairs_share_permissions() {
        assert_eq!(rbac("urn:user:7", "acme"), "rbac:urn:user:7:acme");
        assert_ne!(rbac("a:b", "c"), rbac("a", "b:c"));
        assert_ne!(rbac("a", "b%3Ac"), rbac("a", "b:c"));
        assert!(is_rbac_of(&rbac("a", "b:c"), None, Some("b:c")));
        assert!(!is_rbac_of(&rbac("a:b", "c"), Some("a"), None));
    }

    #[test]
    fn a_scope_covers_just_the_keys_that_it_names() {
        let ids = ["", "a", "a:b", "b", "b:a", "b%3Aa", "*"];
        let pairs = || ids.iter().flat_map(|user| ids.iter().map(move |tenant| (*user, *tenant)));
        for key in pairs().map(|(user, tenant)| rbac(user, tenant)) {
            let covering = RbacScope::covering(&key).unwrap();
            let scopes =
                pairs().flat_map(|(u, t)| [(Some(u), Some(t)), (Some(u), None), (None, Some(t)), (None, None)]);
            for (user, tenant) in scopes {
                assert_eq!(covering.contains(&RbacScope::of(user, tenant)), is_rbac_of(&key, user, tenant), "{key}");
            }
        }
    }

    #[test]
    fn ids_are_text_in_scan_patterns() {
        assert_eq!(rbac_pattern(Some("u[1]*"), None), r"rbac:u\[1\]\*:*");
    }
}
