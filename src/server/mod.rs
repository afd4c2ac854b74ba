pub fn run(_: crate::config::settings::Settings, _: impl FnOnce(std::net::SocketAddr)) -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}
