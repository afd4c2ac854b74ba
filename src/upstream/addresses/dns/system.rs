//! The system's resolver, and the files that configure it.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fs, io};

use hickory_resolver::proto::op::Query;
use hickory_resolver::proto::rr::{Name, RecordType};
use hickory_resolver::{Hosts, system_conf};
use parking_lot::Mutex;

use super::LookupError;

/// How glibc and musl word `EAI_NONAME` and `EAI_NODATA`. The standard library passes on only the text, and the
/// process never leaves the C locale. Any other text counts as an outage, which is the side that keeps addresses.
const NO_SUCH_NAME: [&str; 4] = [
    "Name or service not known",
    "No address associated with hostname",
    "Name does not resolve",
    "Name has no usable address",
];

#[derive(Default)]
pub struct System {
    resolv_conf: Parsed<ResolvConf>,
    hosts: Parsed<Hosts>,
    hides_outages: Parsed<bool>,
}

#[derive(Default)]
pub struct ResolvConf {
    pub servers: Vec<SocketAddr>,
    pub search: Vec<Name>,
    pub ndots: usize,
}

impl System {
    pub fn resolv_conf(&self) -> Arc<ResolvConf> {
        self.resolv_conf.current("/etc/resolv.conf", |text| {
            let Ok((config, options)) = system_conf::parse_resolv_conf(text) else { return ResolvConf::default() };
            let servers = config.name_servers().iter().map(|server| SocketAddr::new(server.ip, 53)).collect();
            let search = config.search().iter().filter(|domain| domain.num_labels() > 0).cloned().collect();
            ResolvConf { servers, search, ndots: options.ndots }
        })
    }

    pub fn hosts_entry(&self, name: &Name) -> Vec<IpAddr> {
        let hosts = self.hosts.current("/etc/hosts", |text| {
            let mut hosts = Hosts::default();
            hosts.read_hosts_conf(text.as_bytes()).map(|()| hosts).unwrap_or_default()
        });
        let entries =
            [RecordType::A, RecordType::AAAA].map(|kind| hosts.lookup_static_host(&Query::query(name.clone(), kind)));
        entries.iter().flatten().flat_map(|entry| entry.answers()).filter_map(|record| record.data.ip_addr()).collect()
    }

    /// Whether [`look_up`] may take an outage for a name that does not exist.
    pub fn hides_outages(&self) -> bool {
        *self.hides_outages.current("/etc/nsswitch.conf", has_source_after_dns)
    }
}

pub async fn look_up(host: &str, port: u16) -> Result<Vec<SocketAddr>, LookupError> {
    Ok(tokio::net::lookup_host((host, port)).await.map_err(classify)?.collect())
}

fn classify(error: io::Error) -> LookupError {
    let text = error.to_string();
    if NO_SUCH_NAME.iter().any(|known| text.ends_with(known)) {
        LookupError::NoSuchName
    } else {
        LookupError::System(error)
    }
}

/// glibc reports what its last source said, as with `hosts: files dns myhostname`.
fn has_source_after_dns(nsswitch: &str) -> bool {
    let lines = nsswitch.lines().filter_map(|line| line.split('#').next()?.trim_start().strip_prefix("hosts:"));
    lines.flat_map(str::split_whitespace).skip_while(|source| *source != "dns").count() > 1
}

/// A file's content, read again when its time of change is another. One that cannot be read stays as it was.
#[derive(Default)]
struct Parsed<T>(Mutex<(Option<SystemTime>, Arc<T>)>);

impl<T> Parsed<T> {
    fn current(&self, path: &str, parse: impl FnOnce(&str) -> T) -> Arc<T> {
        let changed_at = fs::metadata(path).and_then(|file| file.modified()).ok();
        let mut known = self.0.lock();
        if known.0 != changed_at
            && let Ok(bytes) = fs::read(path)
        {
            *known = (changed_at, Arc::new(parse(&String::from_utf8_lossy(&bytes))));
        }
        known.1.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No query can hold an empty label, so the C library answers by itself.
    #[tokio::test]
    async fn the_c_librarys_words_for_a_missing_name_are_known() {
        assert!(look_up("users..test", 80).await.unwrap_err().is_no_such_name());
        let outage = io::Error::other("failed to lookup address information: Temporary failure in name resolution");
        assert!(!classify(outage).is_no_such_name());
    }

    #[test]
    fn only_a_source_after_dns_hides_its_outages() {
        for (text, hides) in [
            ("passwd: files\nhosts:  files dns myhostname\n", true),
            ("hosts: files dns # myhostname\nnetworks: files", false),
            ("hosts: files", false),
        ] {
            assert_eq!(has_source_after_dns(text), hides, "{text}");
        }
    }
}
