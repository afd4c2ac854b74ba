//! TLS towards backends.

use std::io;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::config::model::Protocol;
use crate::outbound;
use crate::upstream::setup_error::SetupError;

/// Whose signature a backend's certificate must carry.
#[derive(Clone, PartialEq)]
pub enum Trust {
    System,
    Only(Vec<CertificateDer<'static>>),
}

impl Trust {
    pub fn from_ca_file(path: &std::path::Path) -> Result<Self, SetupError> {
        let certificates: Vec<_> = CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .map_err(|cause| SetupError::CaFile { path: path.into(), cause })?;
        if roots(certificates.clone()).is_empty() {
            return Err(SetupError::EmptyCaFile(path.into()));
        }
        Ok(Self::Only(certificates))
    }

    fn roots(&self) -> Arc<RootCertStore> {
        match self {
            Self::System => outbound::system_roots(),
            Self::Only(certificates) => roots(certificates.clone()),
        }
    }
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Arc::new(store)
}

/// The TLS settings of one `https` URL.
pub struct Tls {
    name: ServerName<'static>,
    connector: TlsConnector,
}

impl Tls {
    /// Reads the system's roots now: at the first request there may be no descriptor to read them with.
    pub fn new(host: &str, trust: &Trust) -> Result<Self, SetupError> {
        let name = ServerName::try_from(host.to_owned()).map_err(|_| SetupError::ServerName(host.into()))?;
        let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(trust.roots())
            .with_no_client_auth();
        Ok(Self { name, connector: Arc::new(config).into() })
    }

    pub async fn connect(&self, tcp: TcpStream, protocol: Protocol) -> io::Result<TlsStream<TcpStream>> {
        let alpn: &[u8] = match protocol {
            Protocol::Http1 => b"http/1.1",
            Protocol::Http2 => b"h2",
        };
        self.connector.with_alpn(vec![alpn.to_vec()]).connect(self.name.clone(), tcp).await
    }
}
