//! TLS towards clients, with a certificate that follows its files.

use std::{fs, io, path::PathBuf, sync::Arc, thread, time::Duration};

use arc_swap::ArcSwap;
use rustls::{
    ServerConfig,
    crypto::aws_lc_rs::default_provider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};
use tokio_rustls::TlsAcceptor;

use crate::config::settings::Settings;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Why the certificate and its key cannot be served.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("TLS_CERT_PATH: not a PEM certificate chain")]
    Chain,
    #[error("TLS_KEY_PATH: not a PEM private key")]
    Key,
    #[error("{setting}: {}: {cause}", path.display())]
    Read { setting: &'static str, path: PathBuf, cause: io::Error },
    #[error("TLS_KEY_PATH is not a usable key for TLS_CERT_PATH: {0}")]
    Mismatch(rustls::Error),
    #[error("TLS_CERT_PATH: cannot watch for renewals: {0}")]
    Watch(io::Error),
    #[error(transparent)]
    Config(#[from] rustls::Error),
}

#[derive(Debug)]
struct Current(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

struct Files {
    chain: PathBuf,
    key: PathBuf,
}

#[derive(PartialEq)]
struct Pem {
    chain: Vec<u8>,
    key: Vec<u8>,
}

/// `None` without `TLS_CERT_PATH`.
pub fn acceptor(settings: &Settings) -> Result<Option<TlsAcceptor>, TlsError> {
    let (Some(chain), Some(key)) = (settings.tls_cert_path.clone(), settings.tls_key_path.clone()) else {
        return Ok(None);
    };
    let files = Files { chain, key };
    let pem = files.read()?;
    let current = Arc::new(Current(ArcSwap::new(pem.parse()?)));
    let builder =
        ServerConfig::builder_with_provider(Arc::new(default_provider())).with_safe_default_protocol_versions();
    let mut config = builder?.with_no_client_auth().with_cert_resolver(current.clone());
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    let following = thread::Builder::new().name("tls".into()).spawn(move || files.follow(pem, &current));
    following.map_err(TlsError::Watch)?;
    Ok(Some(TlsAcceptor::from(Arc::new(config))))
}

impl Files {
    fn read(&self) -> Result<Pem, TlsError> {
        let read = |setting, path: &PathBuf| {
            fs::read(path).map_err(|cause| TlsError::Read { setting, path: path.clone(), cause })
        };
        Ok(Pem { chain: read("TLS_CERT_PATH", &self.chain)?, key: read("TLS_KEY_PATH", &self.key)? })
    }

    /// A pair that does not fit, as between the two writes of a renewal, leaves the old one in use.
    fn follow(&self, first: Pem, current: &Current) {
        let mut latest = Ok(first);
        loop {
            thread::sleep(POLL_INTERVAL);
            // An error is compared by its text, so that each is logged once.
            let read = self.read().map_err(|error| error.to_string());
            if read == latest {
                continue;
            }
            latest = read;
            match latest.as_ref().map_err(String::clone).and_then(|pem| pem.parse().map_err(|error| error.to_string()))
            {
                Ok(renewed) => {
                    current.0.store(renewed);
                    tracing::info!("the TLS certificate was renewed");
                }
                Err(error) => tracing::warn!(error, "the TLS files cannot be used, so the old certificate stays"),
            }
        }
    }
}

impl Pem {
    fn parse(&self) -> Result<Arc<CertifiedKey>, TlsError> {
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&self.chain).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or(TlsError::Chain)?;
        let key = PrivateKeyDer::from_pem_slice(&self.key).map_err(|_| TlsError::Key)?;
        let pair = CertifiedKey::from_der(chain, key, &default_provider());
        pair.map(Arc::new).map_err(TlsError::Mismatch)
    }
}
