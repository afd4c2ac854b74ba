//! The names of keys. Other services read and write them too.

use std::borrow::Cow;

use jiff::civil::Date;

pub const REVOKED: &str = "revoked:";
pub const RBAC: &str = "rbac:";
pub const API_KEY: &str = "apikey:";
pub const RATE_LIMIT: &str = "ratelimit:gcra:";
pub const JWKS: &str = "jwks:public_key";
pub const ROUTE_DOCUMENT: &str = "routes:document";

/// The prefixes whose writes are reported to watchers.
pub const WATCHED: [&str; 3] = [REVOKED, RBAC, API_KEY];

pub fn revoked(id: &str) -> String {
    format!("{REVOKED}{id}")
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

pub fn quota(tenant: &str, day: Date) -> String {
    format!("quota:day:{tenant}:{day}")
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
    fn ids_are_text_in_scan_patterns() {
        assert_eq!(rbac_pattern(Some("u[1]*"), None), r"rbac:u\[1\]\*:*");
    }
}
