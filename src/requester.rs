//! Whom a request is charged to, wherever callers must be kept from hurting each other.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    sync::LazyLock,
};

use crate::client_address::{ClientAddress, subscriber};

/// A verified caller, or else the client's address.
pub trait Requester: Sync {
    fn ids(&self) -> RequesterIds;

    /// Unique to the user in their tenant, the API key, or the address. It is the same on every instance.
    fn key(&self) -> &str;

    /// The user's and the tenant's id, for logs.
    fn names(&self) -> (Option<&str>, Option<&str>);
}

/// Numbers that stand for a requester in this process's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RequesterIds {
    /// The user within the tenant.
    pub caller: u64,
    /// The same in all of a user's tenants.
    pub user: u64,
    /// A caller without a tenant is a tenant of its own.
    pub tenant: u64,
    pub is_anonymous: bool,
}

impl RequesterIds {
    /// `user` tells a user or a key from all others.
    pub fn signed_in(user: impl Hash, tenant: Option<&str>) -> Self {
        // Keyed, so that nobody can choose a name whose number is another's.
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let caller = HASHER.hash_one(("caller", &user, tenant));
        let tenant = tenant.map_or(caller, |tenant| HASHER.hash_one(("tenant", tenant)));
        Self { caller, user: HASHER.hash_one(("user", user)), tenant, is_anonymous: false }
    }

    pub fn has_tenant(self) -> bool {
        self.tenant != self.caller
    }
}

impl Requester for ClientAddress {
    fn ids(&self) -> RequesterIds {
        let id = subscriber(self.ip());
        RequesterIds { caller: id, user: id, tenant: id, is_anonymous: true }
    }

    fn key(&self) -> &str {
        self.as_str()
    }

    fn names(&self) -> (Option<&str>, Option<&str>) {
        (None, None)
    }
}
