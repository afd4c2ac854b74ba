//! Which node of a cluster holds a key.

use std::ops::RangeInclusive;

use redis::Value;

use crate::store::target::Address;

pub const SLOT_COUNT: u16 = 16384;

/// Key names hold patterns such as `/users/{id}`, and Redis hashes only what is inside the first braces.
pub fn slot_of(key: &str) -> u16 {
    let tag = key.split_once('{').and_then(|(_, rest)| rest.split_once('}')).map(|(tag, _)| tag);
    let hashed = tag.filter(|tag| !tag.is_empty()).unwrap_or(key);
    crc16::State::<crc16::XMODEM>::calculate(hashed.as_bytes()) % SLOT_COUNT
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SlotRange {
    pub slots: RangeInclusive<u16>,
    pub master: Address,
    pub replicas: Vec<Address>,
}

/// Reads the reply that `asked` gave to `CLUSTER SLOTS`, in the order of the slots.
pub fn parse_ranges(reply: &Value, asked: &Address) -> Option<Vec<SlotRange>> {
    let range = |range: &Value| {
        let [first, last, master, replicas @ ..] = range.as_sequence()? else { return None };
        Some(SlotRange {
            slots: number(first)?..=number(last)?,
            master: address(master, asked)?,
            replicas: replicas.iter().filter_map(|replica| address(replica, asked)).collect(),
        })
    };
    let mut ranges = reply.as_sequence()?.iter().map(range).collect::<Option<Vec<_>>>()?;
    ranges.sort_by_key(|range| *range.slots.start());
    Some(ranges)
}

/// Reads the `3999 10.0.0.7:6381` that follows `MOVED` or `ASK`.
pub fn parse_redirect(details: &str, asked: &Address) -> Option<Address> {
    let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
    Some(resolved(host.trim_matches(['[', ']']), port.parse().ok()?, asked))
}

fn address(node: &Value, asked: &Address) -> Option<Address> {
    let [host, port, ..] = node.as_sequence()? else { return None };
    let host: Option<String> = redis::from_redis_value_ref(host).ok()?;
    Some(resolved(&host.unwrap_or_default(), number(port)?, asked))
}

/// A node that does not know its own host leaves it out.
fn resolved(host: &str, port: u16, asked: &Address) -> Address {
    Address { host: if host.is_empty() { &asked.host } else { host }.to_owned(), port }
}

fn number(value: &Value) -> Option<u16> {
    redis::from_redis_value_ref(value).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_follow_the_hash_tag_rules() {
        assert_eq!(slot_of("123456789"), 0x31C3);
        assert_eq!(slot_of("routes:/users/{id}/posts/{post}:GET"), slot_of("id"));
        assert_eq!(slot_of("a{{b}}"), slot_of("{b"));
        assert_ne!(slot_of("a{}{b}"), slot_of("b"));
    }

    #[test]
    fn a_redirect_may_leave_out_the_host() {
        let asked = Address { host: "cache".into(), port: 1 };
        assert_eq!(parse_redirect("7 :6380", &asked).unwrap().to_string(), "cache:6380");
        assert_eq!(parse_redirect("7 ::1:6380", &asked).unwrap().to_string(), "[::1]:6380");
        assert_eq!(parse_redirect("7", &asked), None);
    }
}
