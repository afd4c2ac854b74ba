//! A name server on UDP and TCP, for the answers and faults that real ones cannot be made to give.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub use hickory_resolver::proto::op::ResponseCode;
use hickory_resolver::proto::op::{Message, OpCode};
use hickory_resolver::proto::rr::rdata::{CNAME, SRV};
use hickory_resolver::proto::rr::{Name, RData};
pub use hickory_resolver::proto::rr::{Record, RecordType};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, UdpSocket};
use tokio_util::task::AbortOnDropHandle;

use super::{SERVICE, free_port};

const MAX_DATAGRAM: usize = 512;

#[derive(Clone)]
pub enum Fault {
    Code(ResponseCode),
    Silence,
    /// These bytes follow the question's id.
    Bytes(Vec<u8>),
}

#[derive(Default)]
struct Zone {
    records: Vec<Record>,
    additional: Vec<Record>,
    /// For the questions whose `name type` contains the text.
    fault: Option<(&'static str, Fault)>,
    asked: Vec<String>,
}

pub struct NameServer {
    pub address: SocketAddr,
    zone: Arc<Mutex<Zone>>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

impl NameServer {
    pub async fn start(records: impl IntoIterator<Item = Record>) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let zone = Arc::new(Mutex::new(Zone { records: records.into_iter().collect(), ..Zone::default() }));
        let udp = tokio::spawn(serve_udp(UdpSocket::bind(address).await.unwrap(), zone.clone()));
        let tcp = tokio::spawn(serve_tcp(TcpListener::bind(address).await.unwrap(), zone.clone()));
        Self { address, zone, _tasks: [udp, tcp].map(AbortOnDropHandle::new) }
    }

    pub fn publish(&self, records: impl IntoIterator<Item = Record>) {
        self.zone.lock().records = records.into_iter().collect();
    }

    /// The additional section of every answer.
    pub fn add_to_answers(&self, records: impl IntoIterator<Item = Record>) {
        self.zone.lock().additional = records.into_iter().collect();
    }

    pub fn fail(&self, questions_with: &'static str, fault: Fault) {
        self.zone.lock().fault = Some((questions_with, fault));
    }

    pub fn recover(&self) {
        self.zone.lock().fault = None;
    }

    /// How many questions had `text` in their `name type`.
    pub fn asked(&self, text: &str) -> usize {
        self.zone.lock().asked.iter().filter(|question| question.contains(text)).count()
    }
}

async fn serve_udp(socket: UdpSocket, zone: Arc<Mutex<Zone>>) {
    let mut question = [0; MAX_DATAGRAM];
    while let Ok((length, client)) = socket.recv_from(&mut question).await {
        let Some(answer) = zone.lock().answer(&question[..length], MAX_DATAGRAM) else { continue };
        socket.send_to(&answer, client).await.ok();
    }
}

async fn serve_tcp(listener: TcpListener, zone: Arc<Mutex<Zone>>) {
    while let Ok((mut stream, _)) = listener.accept().await {
        let zone = zone.clone();
        tokio::spawn(async move {
            let mut question = vec![0; stream.read_u16().await.ok()?.into()];
            stream.read_exact(&mut question).await.ok()?;
            let answer = zone.lock().answer(&question, usize::MAX)?;
            stream.write_all(&[&(answer.len() as u16).to_be_bytes(), &answer[..]].concat()).await.ok()
        });
    }
}

impl Zone {
    /// Aliases are left for the client to follow.
    fn answer(&mut self, bytes: &[u8], room: usize) -> Option<Vec<u8>> {
        let question = Message::from_vec(bytes).unwrap();
        let (name, kind) = (question.queries[0].name(), question.queries[0].query_type());
        let text = format!("{name} {kind}");
        let fault = self.fault.clone().filter(|(part, _)| text.contains(part));
        self.asked.push(text);

        let mut answer = Message::response(question.id, OpCode::Query);
        answer.queries = question.queries.clone();
        let owned: Vec<_> = self.records.iter().filter(|record| record.name == *name).cloned().collect();
        match fault.map(|(_, fault)| fault) {
            Some(Fault::Silence) => return None,
            Some(Fault::Bytes(rest)) => return Some([&bytes[..2], &rest].concat()),
            Some(Fault::Code(code)) => answer.metadata.response_code = code,
            None if owned.is_empty() => answer.metadata.response_code = ResponseCode::NXDomain,
            None => {
                answer.answers =
                    owned.into_iter().filter(|it| [kind, RecordType::CNAME].contains(&it.record_type())).collect();
                answer.additionals = self.additional.clone();
            }
        }
        Some(answer.to_vec().unwrap()).filter(|whole| whole.len() <= room).or_else(|| answer.truncate().to_vec().ok())
    }
}

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

/// A record of [`SERVICE`]. Like the others it has the TTL 0, which is Consul's.
pub fn srv(priority: u16, weight: u16, port: u16, target: &str) -> Record {
    Record::from_rdata(name(SERVICE), 0, RData::SRV(SRV::new(priority, weight, port, name(target))))
}

pub fn host(owner: &str, address: &str) -> Record {
    Record::from_rdata(name(owner), 0, address.parse::<IpAddr>().unwrap().into())
}

pub fn alias(owner: &str, other: &str) -> Record {
    Record::from_rdata(name(owner), 0, RData::CNAME(CNAME(name(other))))
}

/// Records for each priority, weight and port, all on `node.test`, and that name's address.
pub fn on_one_node(instances: &[(u16, u16, u16)]) -> Vec<Record> {
    let records = instances.iter().map(|&(priority, weight, port)| srv(priority, weight, port, "node.test"));
    records.chain([host("node.test", "127.0.0.1")]).collect()
}
