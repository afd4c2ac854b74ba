//! Finding a name's records: under the search domains, and through aliases.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use hickory_resolver::proto::op::Query;
use hickory_resolver::proto::rr::rdata::SRV;
use hickory_resolver::proto::rr::{Name, RData, Record, RecordType};
use tokio::time::timeout;

use super::records::{Chain, Records};
use super::system::System;
use super::{LookupError, MAX_TTL, servers};

/// The wait for IPv6 addresses where the answer about IPv4 is enough. Some servers never answer that question.
const IPV6_TIMEOUT: Duration = Duration::from_millis(250);

pub struct Client {
    /// `DNS_SERVERS`.
    own_servers: Vec<SocketAddr>,
    pub system: System,
}

/// A name as a URL has it, which a search domain may complete.
pub struct Search {
    pub written: String,
    /// The full name that had records last.
    found_as: Option<Name>,
}

impl Client {
    pub fn new(own_servers: &[SocketAddr]) -> Self {
        Self { own_servers: own_servers.to_vec(), system: System::default() }
    }

    pub fn has_own_servers(&self) -> bool {
        !self.own_servers.is_empty()
    }

    /// What `written` may stand for, in the order to ask.
    pub fn full_names(&self, written: &str) -> Result<Vec<Name>, LookupError> {
        let (name, settings) = (Name::from_ascii(written)?, self.system.resolv_conf());
        // Servers of the operator's choice may know nothing of the system's domains.
        full_names(name, &settings.search, if self.has_own_servers() { 1 } else { settings.ndots })
    }

    /// With the answer's additional section, which may have the targets' addresses.
    pub async fn services(&self, name: Name) -> Result<(Records<SRV>, Vec<Record>), LookupError> {
        let read = |data: &RData| if let RData::SRV(service) = data { Some(service.clone()) } else { None };
        self.records(&name, RecordType::SRV, read).await
    }

    /// The addresses of a name that needs no server.
    pub fn local_addresses(&self, name: &Name) -> Option<Records<IpAddr>> {
        let mut values = self.system.hosts_entry(name);
        if values.is_empty() && name.is_localhost() {
            values = vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        }
        (!values.is_empty()).then_some(Records { values, ttl: MAX_TTL })
    }

    pub async fn addresses(&self, name: Name) -> Result<Records<IpAddr>, LookupError> {
        let ipv6 = self.records(&name, RecordType::AAAA, RData::ip_addr);
        match self.records(&name, RecordType::A, RData::ip_addr).await {
            Ok((mut found, _)) => {
                if let Ok(Ok((more, _))) = timeout(IPV6_TIMEOUT, ipv6).await {
                    found.values.extend(more.values);
                }
                Ok(found)
            }
            Err(LookupError::NoRecords) => Ok(ipv6.await?.0),
            // Some servers say this of a name that only lacks the kind of record (RFC 4074).
            Err(LookupError::NoSuchName) => match timeout(IPV6_TIMEOUT, ipv6).await {
                Ok(Ok((found, _))) => Ok(found),
                _ => Err(LookupError::NoSuchName),
            },
            Err(outage) => Err(outage),
        }
    }

    async fn records<T>(
        &self,
        name: &Name,
        kind: RecordType,
        read: impl Fn(&RData) -> Option<T>,
    ) -> Result<(Records<T>, Vec<Record>), LookupError> {
        let settings = self.system.resolv_conf();
        let servers = if self.has_own_servers() { &self.own_servers } else { &settings.servers };
        let mut chain = Chain::from(name);
        loop {
            let (answer, aliases) =
                (servers::ask(servers, &Query::query(chain.end.clone(), kind)).await?, chain.aliases);
            let found = chain.follow(&answer.answers, &read)?;
            if !found.values.is_empty() {
                return Ok((found, answer.additionals));
            } else if chain.aliases == aliases {
                return Err(LookupError::NoRecords);
            }
        }
    }
}

impl Search {
    pub fn new(written: &str) -> Self {
        Self { written: written.into(), found_as: None }
    }

    /// What `look_up` gives for the first of `full_names` that has records.
    ///
    /// A server may decline every domain but its own, as Consul does. So only the full name that had the records
    /// decides between an outage and a name that is gone.
    pub async fn run<T, F>(&mut self, full_names: Vec<Name>, look_up: impl Fn(Name) -> F) -> Result<T, LookupError>
    where
        F: Future<Output = Result<T, LookupError>>,
    {
        let (mut outage, mut is_gone) = (None, false);
        for name in full_names {
            let had_records = self.found_as.as_ref() == Some(&name);
            match look_up(name.clone()).await {
                Ok(found) => {
                    self.found_as = Some(name);
                    return Ok(found);
                }
                Err(cause) if cause.is_no_such_name() => is_gone |= had_records,
                Err(cause) if had_records => return Err(cause),
                Err(cause) => outage = outage.or(Some(cause)),
            }
        }
        Err(outage.filter(|_| !is_gone).unwrap_or(LookupError::NoSuchName))
    }
}

/// As resolv.conf(5) says: a name with `ndots` dots is tried as it is first, and any other last.
fn full_names(name: Name, search: &[Name], ndots: usize) -> Result<Vec<Name>, LookupError> {
    if name.is_fqdn() {
        return Ok(vec![name]);
    }
    let mut names: Vec<_> = search.iter().filter_map(|domain| name.clone().append_domain(domain).ok()).collect();
    let place = if usize::from(name.num_labels()) > ndots { 0 } else { names.len() };
    names.insert(place, name.append_domain(&Name::root())?);
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(written: &str, ndots: usize) -> Vec<Name> {
        let search = ["shop.svc.test", "svc.test"].map(|domain| Name::from_ascii(domain).unwrap());
        full_names(Name::from_ascii(written).unwrap(), &search, ndots).unwrap()
    }

    #[test]
    fn search_domains_come_first_for_a_name_with_few_dots_and_never_after_a_last_dot() {
        let texts = |written, ndots| names(written, ndots).iter().map(Name::to_ascii).collect::<Vec<_>>();
        assert_eq!(texts("_a._tcp.b", 5), ["_a._tcp.b.shop.svc.test.", "_a._tcp.b.svc.test.", "_a._tcp.b."]);
        assert_eq!(texts("_a._tcp.b", 2), ["_a._tcp.b.", "_a._tcp.b.shop.svc.test.", "_a._tcp.b.svc.test."]);
        assert_eq!(texts("_a._tcp.b.", 5), ["_a._tcp.b."]);
    }

    #[tokio::test]
    async fn only_the_full_name_that_had_records_tells_an_outage_from_a_name_that_is_gone() {
        let (all, mut search) = (names("users", 5), Search::new("users"));
        for (answers, expected) in [
            (["outage", "found", "found"], Ok(1)),
            (["gone", "outage", "found"], Err("outage")),
            (["outage", "gone", "outage"], Err("gone")),
            (["found", "outage", "gone"], Ok(0)),
        ] {
            let look_up = |name| {
                let place = all.iter().position(|known| *known == name).unwrap();
                std::future::ready(match answers[place] {
                    "found" => Ok(place),
                    "gone" => Err(LookupError::NoSuchName),
                    _ => Err(LookupError::NoServers),
                })
            };
            let result = search.run(all.clone(), look_up).await;
            assert_eq!(result.map_err(|cause| if cause.is_no_such_name() { "gone" } else { "outage" }), expected);
        }
    }
}
