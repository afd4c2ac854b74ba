//! Requests like an example, to try where it goes another way than it should.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Example, SOME_KEY};
use crate::access::{EXAMPLE_TENANT, EXAMPLE_USER as USER};
use crate::pipeline::reserved;

impl Example {
    /// This request, and those like it that the gateway's own paths or a routing rule on the tenant do not take.
    pub(in crate::policy) fn with_variants(self) -> Vec<Self> {
        let mut all = vec![self.clone()];
        if reserved::find(self.raw_path()).is_some() {
            let mut other = self.clone();
            other.path.insert(self.raw_path().len(), '/');
            all.push(other);
        }
        if self.claims["tenant"] == EXAMPLE_TENANT {
            let mut other = self;
            other.claims.as_object_mut().map(|claims| claims.shift_remove("tenant"));
            all.push(other);
        }
        all
    }

    /// The same request from another caller, who may be on another side of a split.
    pub(in crate::policy) fn by_caller(&self, number: u16) -> Self {
        let mut example = self.clone();
        if let Some(key) =
            example.headers.values_mut().find(|value| value.ends_with(SOME_KEY)).or(example.client_cert.as_mut())
        {
            *key += &format!("-{number}");
        } else if example.claims["sub"] == USER {
            example.claims["sub"] = format!("{USER}-{number}").into();
        } else {
            example.client_ip = Some(match (example.client_ip, u8::try_from(number)) {
                (None, Ok(last)) => Ipv4Addr::new(203, 0, 113, last).into(),
                (None, Err(_)) => Ipv6Addr::new(0x2001, 0xdb8, 0, number, 0, 0, 0, 1).into(),
                // A neighbour is likely to be in the same ranges.
                (Some(IpAddr::V4(ip)), _) => Ipv4Addr::from_bits(ip.to_bits() ^ u32::from(number)).into(),
                (Some(IpAddr::V6(ip)), _) => Ipv6Addr::from_bits(ip.to_bits() ^ u128::from(number)).into(),
            });
        }
        example
    }
}
