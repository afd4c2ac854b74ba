//! What real FastAPI and Express apps reply and publish, and the rarer cases of the same.

mod connections;
mod import;
mod locations;
mod queries;
mod ranges;
mod replies;

use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Framework {
    FastApi,
    Express,
}

const FRAMEWORKS: [Framework; 2] = [Framework::FastApi, Framework::Express];

struct Shop {
    url: String,
    /// What the app serves under `/files`.
    files: TempDir,
    _process: Process,
}

impl Shop {
    async fn start(framework: Framework) -> Self {
        let (port, files) = (free_port(), TempDir::new().unwrap());
        let mut command = match framework {
            Framework::FastApi => tool("python"),
            Framework::Express => node("shop-app.mjs"),
        };
        if matches!(framework, Framework::FastApi) {
            command.args(["-m", "uvicorn", "shop_app:app", "--no-access-log", "--host", "127.0.0.1", "--port"]);
        }
        command.arg(port.to_string()).current_dir(repo_path("tests/apps")).env("FILES", files.path());
        let process = Process::spawn(&mut command);
        eventually(&format!("{framework:?} to listen"), async || {
            assert!(process.is_running(), "{framework:?} has exited: scripts/test installs what it needs");
            TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;
        Self { url: format!("http://127.0.0.1:{port}"), files, _process: process }
    }
}

/// A gateway that has the backend under `/v1/svc`, with these fields in its one rule.
fn before(backend: impl Into<Value>, mut rule: Value) -> Setup {
    (rule["backend"], rule["public"], rule["strip_prefix"]) = ("app".into(), true.into(), "/v1/svc".into());
    rule.as_object_mut().unwrap().entry("timeout").or_insert("20s".into());
    let cors = json!({ "origins": "https://page.test" });
    Gateway::with_routes(json!({ "backends": { "app": backend.into() }, "cors": cors, "/v1/svc/**": rule }))
}
