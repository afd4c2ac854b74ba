//! Why a look-up brought no address.

use std::io;
use std::net::SocketAddr;

use hickory_resolver::net::NetError;
use hickory_resolver::proto::ProtoError;
use hickory_resolver::proto::op::ResponseCode;

/// Only the first two say anything about the name. The rest are outages.
#[derive(Debug, thiserror::Error)]
pub enum LookupError {
    #[error("the name does not exist")]
    NoSuchName,
    #[error("the name has no record of the kind needed")]
    NoRecords,
    #[error("the name server {server} answered: {code}")]
    Declined { server: SocketAddr, code: ResponseCode },
    #[error("the name server {0} only refers to other servers")]
    Referral(SocketAddr),
    #[error("no usable answer from the name server {server}: {cause}")]
    Unanswered { server: SocketAddr, cause: Box<NetError> },
    #[error("its CNAME records form a loop, or too long a chain")]
    Aliases,
    #[error("it is no DNS name: {0}")]
    Name(#[from] ProtoError),
    #[error("/etc/resolv.conf names no name server; set DNS_SERVERS")]
    NoServers,
    #[error(transparent)]
    System(io::Error),
}

impl LookupError {
    /// For a backend, a name without the records is as good as none.
    pub fn is_no_such_name(&self) -> bool {
        matches!(self, Self::NoSuchName | Self::NoRecords)
    }
}
