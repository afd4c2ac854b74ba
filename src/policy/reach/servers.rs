//! Which backends are one server under several names.

use std::collections::HashMap;

use url::Url;

use crate::config::model::Backend;
use crate::routing::path;

/// Where a backend's requests arrive.
pub struct Server {
    /// The same for backends that share a host and port.
    pub id: usize,
    /// The paths in the backend's URLs, as decoded segments.
    pub prefixes: Vec<Vec<String>>,
}

/// One for each backend.
pub fn servers(backends: &[Backend]) -> Vec<Server> {
    // Each backend points to an earlier one on its server, or to itself.
    let mut links: Vec<usize> = (0..backends.len()).collect();
    let mut first_at = HashMap::new();
    for (index, backend) in backends.iter().enumerate() {
        // No name under `.invalid` is real. It stands in for an address that is not known.
        for url in backend.urls.iter().filter(|url| url.host_str().is_some_and(|host| !host.ends_with(".invalid"))) {
            let other = *first_at.entry(address(url)).or_insert(index);
            let (a, b) = (first_of(&mut links, index), first_of(&mut links, other));
            links[a.max(b)] = a.min(b);
        }
    }
    let server = |(index, backend): (usize, &Backend)| {
        let decode = |segment| String::from_utf8_lossy(&path::decode(segment)).into_owned();
        let prefixes = backend.urls.iter().map(|url| path::segments(url.path().trim_end_matches('/')).map(decode));
        let mut prefixes: Vec<Vec<String>> = prefixes.map(Iterator::collect).collect();
        prefixes.sort();
        prefixes.dedup();
        Server { id: first_of(&mut links, index), prefixes }
    };
    backends.iter().enumerate().map(server).collect()
}

/// Whether a request for the one backend can arrive at an address of the other.
pub fn share_an_address(backends: &[Backend], a: usize, b: usize) -> bool {
    let addresses = |index: usize| backends.get(index).into_iter().flat_map(|backend| &backend.urls).map(address);
    a == b || addresses(a).any(|own| addresses(b).any(|other| own == other))
}

fn address(url: &Url) -> (Option<&str>, Option<u16>) {
    (url.host_str(), url.port_or_known_default())
}

fn first_of(links: &mut [usize], mut index: usize) -> usize {
    while links[index] != index {
        links[index] = links[links[index]];
        index = links[index];
    }
    index
}
