//! Sets of IP addresses, for `allow_ips`, `deny_ips` and `TRUSTED_PROXIES`.

use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

/// IPv4 addresses are held as their mapped IPv6 ones, `::ffff:0:0/96`.
const IPV4: (u128, u128) = (0xffff_0000_0000, 0xffff_ffff_ffff);

/// Inclusive ranges in ascending order, none touching the next.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AddressSet(Vec<(u128, u128)>);

#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error("{0:?} is not an IP address or a range such as `10.0.0.0/8`")]
    Malformed(String),
    #[error("expected at least one address or range")]
    Empty,
}

impl AddressSet {
    /// One address or CIDR range. An IPv6 range such as `::/0` holds no IPv4 address.
    pub fn parse_range(text: &str) -> Result<Self, AddressError> {
        let malformed = || AddressError::Malformed(text.into());
        // The standard library's parser refuses `010.0.0.1`, which some programs read as octal.
        let (address, prefix) = text.split_once('/').map_or((text, None), |(address, prefix)| (address, Some(prefix)));
        let address: IpAddr = address.parse().map_err(|_| malformed())?;
        let network = match prefix {
            Some(prefix) => prefix.parse().ok().and_then(|prefix| IpNet::new(address, prefix).ok()),
            None => Some(address.into()),
        };
        let network = network.ok_or_else(malformed)?;
        let range = (number(network.network()), number(network.broadcast()));
        let is_ipv4 = IPV4.0 <= range.0 && range.1 <= IPV4.1;
        Ok(if is_ipv4 { Self(vec![range]) } else { Self(vec![range]).intersection(&Self(vec![IPV4]).complement()) })
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        let address = number(address);
        self.0.get(self.0.partition_point(|(_, last)| *last < address)).is_some_and(|(first, _)| *first <= address)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn complement(&self) -> Self {
        let (mut gaps, mut next) = (Vec::new(), Some(0));
        for (first, last) in &self.0 {
            gaps.extend(next.filter(|next| next < first).map(|next| (next, first - 1)));
            next = last.checked_add(1);
        }
        gaps.extend(next.map(|next| (next, u128::MAX)));
        Self(gaps)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        [self.complement(), other.complement()].into_iter().collect::<Self>().complement()
    }

    /// The lowest address of each range, IPv4 first.
    pub fn samples(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let ipv4 = Self(vec![IPV4]);
        let ranges = [self.intersection(&ipv4).0, self.intersection(&ipv4.complement()).0].concat();
        ranges.into_iter().map(|(first, _)| Ipv6Addr::from_bits(first).to_canonical())
    }
}

/// The union.
impl FromIterator<Self> for AddressSet {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        let mut ranges: Vec<_> = sets.into_iter().flat_map(|set| set.0).collect();
        ranges.sort();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        Self(ranges)
    }
}

/// Ranges with commas between them.
impl FromStr for AddressSet {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let entries = text.split(',').map(str::trim).filter(|entry| !entry.is_empty());
        let set: Self = entries.map(Self::parse_range).collect::<Result<_, _>>()?;
        if set.is_empty() { Err(AddressError::Empty) } else { Ok(set) }
    }
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(text: &str) -> AddressSet {
        text.parse().unwrap()
    }

    #[test]
    fn a_range_holds_its_own_family_and_mapped_addresses_are_ipv4() {
        for (ranges, inside, outside) in [
            ("10.0.0.0/8", "10.0.0.0 10.255.255.255 ::ffff:10.1.2.3", "9.255.255.255 11.0.0.0 ::10.1.2.3"),
            ("10.1.2.3/8, 192.0.2.1", "10.0.0.1 192.0.2.1", "192.0.2.2"),
            ("::ffff:10.0.0.0/104", "10.1.2.3", "11.0.0.0"),
            ("0.0.0.0/0", "0.0.0.0 255.255.255.255", "::1 2001:db8::1"),
            ("::/0", ":: 2001:db8::1 ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff", "10.0.0.1 ::ffff:10.0.0.1"),
        ] {
            for (addresses, is_inside) in [(inside, true), (outside, false)] {
                for address in addresses.split(' ').map(|address| address.parse().unwrap()) {
                    assert_eq!(set(ranges).contains(address), is_inside, "{address} in {ranges}");
                    assert_eq!(set(ranges).complement().contains(address), !is_inside, "{address} beside {ranges}");
                }
            }
        }
    }

    #[test]
    fn sets_compare_by_their_addresses() {
        assert_eq!(set("10.128.0.0/9,10.0.0.0/9,10.3.0.0/16"), set("10.0.0.0/8"));
        assert_eq!(set("10.0.0.0/8,::1").intersection(&set("10.1.0.0/16,11.0.0.0/8")), set("10.1.0.0/16"));
        assert!(set("0.0.0.0/0,::/0").complement().is_empty());
    }

    #[test]
    fn other_text_is_no_range() {
        for text in ["", ",", "10.0.0", "010.0.0.1", "10.0.0.0/33", "10.0.0.0/", "10.*", "localhost", "10.0.0.1:80"] {
            assert!(text.parse::<AddressSet>().is_err(), "{text}");
        }
    }
}
