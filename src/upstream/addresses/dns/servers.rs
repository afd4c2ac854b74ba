//! Putting one question to the name servers.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_resolver::config::{ConnectionConfig, NameServerConfig, ProtocolConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::xfer::FirstAnswer;
use hickory_resolver::net::{DnsError, DnsHandle, NetError};
use hickory_resolver::proto::op::{DnsRequestOptions, DnsResponse, Message, Query, ResponseCode};
use hickory_resolver::{NameServerPool, PoolContext, TlsConfig};
use tokio::time::timeout;

use super::LookupError;

/// The next server is asked after this long, so that a dead one does not use up a request's `connect_timeout`.
const NEXT_SERVER_AFTER: Duration = Duration::from_millis(100);
/// For each of UDP and TCP.
const TIMEOUT: Duration = Duration::from_secs(3);
/// For TCP, where UDP has given an answer that may be whole.
const SECOND_ANSWER_TIMEOUT: Duration = Duration::from_millis(500);
/// The largest datagram that no usual network splits.
const UDP_BYTES: u16 = 1232;

/// The first answer of any server. That the name does not exist is an answer.
pub async fn ask(servers: &[SocketAddr], query: &Query) -> Result<Message, LookupError> {
    let (mut unasked, mut asked) = (servers.iter(), FuturesUnordered::new());
    let mut failure = LookupError::NoServers;
    loop {
        asked.extend(unasked.next().map(|&server| ask_server(server, query)));
        match timeout(NEXT_SERVER_AFTER, asked.next()).await {
            Ok(Some(Err(cause))) if !cause.is_no_such_name() => failure = cause,
            Ok(Some(answer)) => return answer,
            Ok(None) => return Err(failure),
            Err(_) => {}
        }
    }
}

async fn ask_server(server: SocketAddr, query: &Query) -> Result<Message, LookupError> {
    let declined = |code| Err(LookupError::Declined { server, code });
    match whole_answer(server, query).await {
        Ok(answer) => match answer.response_code {
            ResponseCode::NoError => Ok(answer.into_message()),
            ResponseCode::NXDomain => Err(LookupError::NoSuchName),
            code => declined(code),
        },
        Err(NetError::Dns(DnsError::NoRecordsFound(empty))) => Err(match empty.response_code {
            ResponseCode::NXDomain => LookupError::NoSuchName,
            // RFC 2308 section 2.2 tells an empty answer from a referral in this way.
            _ if empty.ns.is_some() && empty.soa.is_none() => LookupError::Referral(server),
            _ => LookupError::NoRecords,
        }),
        Err(NetError::Dns(DnsError::ResponseCode(code))) => declined(code),
        Err(cause) => Err(LookupError::Unanswered { server, cause: cause.into() }),
    }
}

async fn whole_answer(server: SocketAddr, query: &Query) -> Result<DnsResponse, NetError> {
    let mut use_edns = true;
    let mut over_udp = send(server, ProtocolConfig::Udp, query, use_edns).await;
    if matches!(over_udp, Err(NetError::Dns(DnsError::ResponseCode(ResponseCode::FormErr)))) {
        use_edns = false;
        over_udp = send(server, ProtocolConfig::Udp, query, use_edns).await;
    }
    let over_tcp = send(server, ProtocolConfig::Tcp, query, use_edns);
    match over_udp {
        // Consul leaves out the records that do not fit, and by default does not say so.
        Ok(answer) if answer.as_buffer().len() > usize::from(UDP_BYTES / 2) => {
            Ok(timeout(SECOND_ANSWER_TIMEOUT, over_tcp).await.ok().and_then(Result::ok).unwrap_or(answer))
        }
        Ok(_) | Err(NetError::Dns(_)) => over_udp,
        // An answer that was cut in the middle of a record cannot be read, and so ends as a time-out.
        Err(_) => over_tcp.await,
    }
}

/// Each question has a socket of its own, so no answer or broken connection outlives it.
async fn send(
    server: SocketAddr,
    protocol: ProtocolConfig,
    query: &Query,
    use_edns: bool,
) -> Result<DnsResponse, NetError> {
    let mut connection = ConnectionConfig::new(protocol);
    connection.port = server.port();
    let mut limits = ResolverOpts::default();
    limits.timeout = TIMEOUT;
    let pool = NameServerPool::from_config(
        [NameServerConfig::new(server.ip(), true, vec![connection])],
        Arc::new(PoolContext::new(limits, TlsConfig::new()?)),
        TokioRuntimeProvider::default(),
    );
    let mut options = DnsRequestOptions::default();
    (options.use_edns, options.edns_payload_len) = (use_edns, UDP_BYTES);
    timeout(TIMEOUT, pool.lookup(query.clone(), options).first_answer()).await.unwrap_or(Err(NetError::Timeout))
}
