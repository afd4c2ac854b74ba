//! A client's IP address, with the text that logs, headers and Redis keys need of it.

use std::{
    io::Write,
    net::{IpAddr, Ipv6Addr},
};

/// The longest an IPv6 address is written.
const MAX_TEXT: usize = 39;

/// Formatted once and without allocating, since every request needs the text.
#[derive(Debug, Clone, Copy)]
pub struct ClientAddress {
    ip: IpAddr,
    text: [u8; MAX_TEXT],
    length: u8,
}

impl From<IpAddr> for ClientAddress {
    /// A mapped IPv4 address becomes IPv4.
    fn from(ip: IpAddr) -> Self {
        let (ip, mut text) = (ip.to_canonical(), [0; MAX_TEXT]);
        let mut unused = &mut text[..];
        match ip {
            // Behind a proxy this runs for every request, and `write!` takes several times as long.
            IpAddr::V4(ip) => {
                for (dot, octet) in ["", ".", ".", "."].into_iter().zip(ip.octets()) {
                    unused.write_all(dot.as_bytes()).ok();
                    unused.write_all(itoa::Buffer::new().format(octet).as_bytes()).ok();
                }
            }
            IpAddr::V6(ip) => _ = write!(unused, "{ip}"),
        }
        let length = (MAX_TEXT - unused.len()) as u8;
        Self { ip, text, length }
    }
}

impl ClientAddress {
    pub fn ip(&self) -> IpAddr {
        self.ip
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.text[..self.length.into()]).unwrap_or_default()
    }

    /// The first address of an IPv6 client's network of this length. `None` where the address stands alone.
    pub fn network(&self, prefix: u8) -> Option<Self> {
        let (IpAddr::V6(ip), 1..128) = (self.ip, prefix) else { return None };
        Some(IpAddr::from(Ipv6Addr::from_bits(ip.to_bits() & u128::MAX << (128 - prefix))).into())
    }
}

/// One number for all the addresses that one subscriber has for certain: an IPv4 address, or an IPv6 /64.
pub fn subscriber(ip: IpAddr) -> u64 {
    match ip {
        // Among the numbers of multicast networks, which no client has.
        IpAddr::V4(ip) => u64::MAX << 32 | u64::from(ip.to_bits()),
        IpAddr::V6(ip) => (ip.to_bits() >> 64) as u64,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_is_whole_and_canonical() {
        let longest = "1111:2222:3333:4444:5555:6666:7777:8888";
        for (written, text) in [("192.0.2.1", "192.0.2.1"), ("::ffff:192.0.2.1", "192.0.2.1"), (longest, longest)] {
            let address = ClientAddress::from(written.parse::<IpAddr>().unwrap());
            assert_eq!((address.as_str(), address.ip()), (text, text.parse().unwrap()));
        }
    }
}
