//! A real nginx.

use std::net::SocketAddr;

use tempfile::TempDir;
use tokio::net::TcpStream;

use super::{Process, eventually, free_port, tool};

pub struct Nginx {
    pub address: SocketAddr,
    _process: Process,
    _directory: TempDir,
}

impl Nginx {
    /// `directives` is the inside of a `server` block, without `listen`.
    pub async fn start(directives: &str) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let directory = TempDir::new().unwrap();
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        // One process, so that killing it leaves no worker behind.
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ access_log off; {temporary} server {{ listen {address}; {directives} }} }}"
        );
        std::fs::write(directory.path().join("nginx.conf"), config).unwrap();
        let process =
            Process::spawn(tool("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(directory.path()));
        eventually("nginx to listen", async || {
            assert!(process.is_running(), "nginx has exited");
            TcpStream::connect(address).await.is_ok()
        })
        .await;
        Self { address, _process: process, _directory: directory }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}
