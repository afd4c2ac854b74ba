//! Reading the records of an answer.

use std::net::IpAddr;
use std::time::Duration;

use hickory_resolver::proto::rr::{Name, RData, Record};

use super::{LookupError, MAX_TTL, MIN_TTL};

/// CNAME records in a row that are followed.
const MAX_ALIASES: usize = 8;

/// What a name has, and for how long that holds.
pub struct Records<T> {
    pub values: Vec<T>,
    pub ttl: Duration,
}

/// The way from a name through its CNAME records, which may take several answers.
pub struct Chain {
    pub end: Name,
    pub aliases: usize,
    ttl: Duration,
}

impl Chain {
    pub fn from(name: &Name) -> Self {
        Self { end: name.clone(), aliases: 0, ttl: MAX_TTL }
    }

    /// Goes as far as `section` leads, and gives what `read` takes of the records there. Other names' are ignored.
    pub fn follow<T>(
        &mut self,
        section: &[Record],
        read: impl Fn(&RData) -> Option<T>,
    ) -> Result<Records<T>, LookupError> {
        loop {
            let (mut values, mut alias) = (Vec::new(), None);
            for record in section.iter().filter(|record| record.name == self.end) {
                match (&record.data, read(&record.data)) {
                    (RData::CNAME(name), _) => alias = Some(&name.0),
                    (_, Some(value)) => values.push(value),
                    _ => continue,
                }
                self.ttl = Duration::from_secs(record.ttl.into()).clamp(MIN_TTL, self.ttl);
            }
            match alias.filter(|_| values.is_empty()) {
                None => return Ok(Records { values, ttl: self.ttl }),
                Some(_) if self.aliases == MAX_ALIASES => return Err(LookupError::Aliases),
                Some(alias) => (self.end, self.aliases) = (alias.clone(), self.aliases + 1),
            }
        }
    }
}

/// The addresses that `section` gives for `name`, if any.
pub fn addresses_in(section: &[Record], name: &Name) -> Option<Records<IpAddr>> {
    Chain::from(name).follow(section, RData::ip_addr).ok().filter(|found| !found.values.is_empty())
}

#[cfg(test)]
mod tests {
    use hickory_resolver::proto::rr::rdata::{A, CNAME};

    use super::*;

    fn name(text: &str) -> Name {
        Name::from_ascii(text).unwrap()
    }

    fn address(owner: &str, ttl: u32, last: u8) -> Record {
        Record::from_rdata(name(owner), ttl, RData::A(A::new(127, 0, 0, last)))
    }

    fn alias(owner: &str, ttl: u32, other: &str) -> Record {
        Record::from_rdata(name(owner), ttl, RData::CNAME(CNAME(name(other))))
    }

    #[test]
    fn a_ttl_is_the_least_on_the_way_within_one_and_thirty_seconds() {
        for (of_alias, of_address, seconds) in [(0, 9, 1), (7, 9, 7), (9, 7, 7), (3600, u32::MAX, 30)] {
            let section =
                [address("B.test.", of_address, 1), address("c.test.", 2, 2), alias("a.test.", of_alias, "b.test.")];
            let found = addresses_in(&section, &name("a.test.")).unwrap();
            assert_eq!((found.values, found.ttl.as_secs()), (vec![IpAddr::from([127, 0, 0, 1])], seconds));
        }
    }

    #[test]
    fn a_loop_of_aliases_ends() {
        let section = [alias("a.test.", 5, "b.test."), alias("b.test.", 5, "a.test.")];
        assert!(matches!(Chain::from(&name("a.test.")).follow(&section, RData::ip_addr), Err(LookupError::Aliases)));
    }
}
