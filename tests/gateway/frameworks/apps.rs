//! The apps as running servers, and what they report.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use serde::Deserialize;
use tokio::net::TcpStream;

use super::request::Request;
use super::rules;
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framework {
    Express,
    ExpressExtended,
    Flask,
    FastApi,
    Django,
}
use Framework::*;

pub const FRAMEWORKS: [Framework; 5] = [Express, ExpressExtended, Flask, FastApi, Django];

impl Framework {
    pub fn overrides_methods(self) -> bool {
        matches!(self, Express | ExpressExtended | Django)
    }

    fn command(self, port: u16) -> Command {
        let with = |mut command: Command, arguments: String| {
            command.args(arguments.split(' '));
            command
        };
        let python = |arguments| with(tool("python"), format!("-m {arguments}"));
        match self {
            Express => with(node("express-app.mjs"), format!("{port}")),
            ExpressExtended => with(node("express-app.mjs"), format!("{port} extended")),
            Flask => python(format!("flask --app flask_app run --host 127.0.0.1 --port {port}")),
            FastApi => python(format!("uvicorn fastapi_app:app --no-access-log --host 127.0.0.1 --port {port}")),
            // Before version 22 gunicorn always took `X_Role` for `X-Role`, as CGI does.
            Django => python(format!(
                "gunicorn django_app:app --header-map dangerous --no-control-socket --bind 127.0.0.1:{port}"
            )),
        }
    }
}

/// What an app did with one request.
#[derive(Debug, Deserialize)]
pub struct Report {
    case: Option<String>,
    pub method: String,
    pub route: String,
    /// Every value of the route's guarded field, with its source. `None` is JSON's null.
    pub read: Vec<(String, Option<String>)>,
}

pub struct Outcome {
    /// `None` if the connection ended with no reply.
    pub status: Option<u16>,
    /// `None` if no handler ran.
    pub report: Option<Report>,
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "status {:?}; ", self.status)?;
        match &self.report {
            Some(Report { method, route, read, .. }) => write!(out, "the app ran {method} {route} and read {read:?}"),
            None => write!(out, "no handler ran"),
        }
    }
}

pub struct App {
    pub framework: Framework,
    pub address: SocketAddr,
    process: Process,
}

impl App {
    pub async fn start(framework: Framework) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let mut command = framework.command(address.port());
        command.current_dir(repo_path("tests/apps")).env("GUARDS", rules::fields_for_apps().to_string());
        let app = Self { framework, address, process: Process::spawn(&mut command) };
        eventually(&format!("{framework:?} to listen"), async || {
            assert!(app.process.is_running(), "{framework:?} has exited: scripts/test installs what it needs");
            TcpStream::connect(address).await.is_ok()
        })
        .await;
        app
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Sends each request with its token to `address`, which is the app or a gateway before it.
    pub async fn send_all(
        &self,
        address: SocketAddr,
        requests: impl Iterator<Item = (&Request, &str)>,
    ) -> Vec<Outcome> {
        let mut sent = Vec::new();
        for (request, token) in requests {
            let case = unique("case");
            sent.push((request.send(address, &case, token).await, case));
        }
        let mut reports = self.reports().await;
        sent.into_iter().map(|(status, case)| Outcome { status, report: reports.remove(&case) }).collect()
    }

    /// Reports come from the app's output, since an app may act on a request that was aborted.
    async fn reports(&self) -> HashMap<String, Report> {
        let last = unique("last");
        Request::new("GET", "/last").send(self.address, &last, "").await;
        eventually("the app's last report", async || self.process.stdout().contains(&last)).await;
        // Another thread of the app may still be at an aborted request.
        sleep_ms(200).await;
        let output = self.process.stdout();
        let lines = output.lines().filter(|line| line.starts_with('{'));
        let reports = lines.map(|line| serde_json::from_str::<Report>(line).expect(line));
        reports.map(|report| (report.case.clone().expect("every request names its case"), report)).collect()
    }
}

impl Drop for App {
    /// Killing gunicorn outright would leave its worker running.
    fn drop(&mut self) {
        self.process.signal(Signal::TERM);
        let start = Instant::now();
        while self.process.is_running() && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
