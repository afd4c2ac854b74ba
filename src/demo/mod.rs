//! The real gateway between a sample backend and a throwaway token issuer.
//!
//! The gateway is configured through its ordinary settings and knows nothing of the demo.

mod backend;
mod tour;

use std::{
    error::Error,
    io::Write,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    process::ExitCode,
};

use clap::{Args, FromArgMatches};

use self::tour::Tour;
use crate::{config::settings::Settings, local_issuer::LocalIssuer, server};

/// The `iss` and the `aud` of its tokens.
const ISSUER: &str = "demo";
const USUAL_PORT: u16 = 8080;

/// Serves until the process is told to stop.
pub fn run(port: Option<u16>) -> Result<ExitCode, Box<dyn Error>> {
    let issuer = LocalIssuer::generate()?;
    let backend = backend::start(issuer.jwks())?;
    let admin_token =
        hex::encode(aws_lc_rs::rand::generate::<[u8; 16]>(&aws_lc_rs::rand::SystemRandom::new())?.expose());
    let settings = settings(port.unwrap_or_else(usual_port_if_free), backend, &admin_token)?;
    let tour = Tour { issuer, backend, admin_token };
    Ok(server::run(settings, &[], move |gateway| {
        // A closed pipe is no reason to stop serving.
        let _ = std::io::stdout().write_all(tour.text(gateway).as_bytes());
    }))
}

fn usual_port_if_free() -> u16 {
    if TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_PORT)).is_ok() { USUAL_PORT } else { 0 }
}

/// From flags alone: a `REDIS_URL` left in the shell must not lead the demo to real data.
fn settings(port: u16, backend: SocketAddr, admin_token: &str) -> Result<Settings, clap::Error> {
    let parser = Settings::augment_args(clap::Command::new("demo").no_binary_name(true)).mut_args(|arg| arg.env(None));
    Settings::from_arg_matches(&parser.try_get_matches_from([
        "--host=127.0.0.1",
        "--rust-log=warn",
        &format!("--port={port}"),
        &format!("--admin-token={admin_token}"),
        &format!("--route-config-path=http://{backend}{}", backend::ROUTES_PATH),
        &format!("--backend-url=sample=http://{backend}"),
        &format!("--jwt-public-jwks-url=http://{backend}{}", backend::JWKS_PATH),
        &format!("--jwt-issuer={ISSUER}"),
        &format!("--jwt-audience={ISSUER}"),
    ])?)
}
