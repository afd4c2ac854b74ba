//! Variables that look as if they were meant for the gateway, but do not do what they seem to.

use clap::Args;

use super::route_file::is_backend_variable;
use super::secret_file::SUFFIX;
use super::settings::{SECRET_SETTINGS, Settings};

/// A warning for each of `variables` that is a slip. None shows a value.
pub fn among(variables: impl Iterator<Item = (String, String)>) -> Vec<String> {
    let parser = Settings::augment_args(clap::Command::new(""));
    let settings = parser.get_arguments().filter_map(|argument| Some(argument.get_env()?.to_str()?.to_owned()));
    let known: Vec<String> = settings.chain(SECRET_SETTINGS.map(|name| format!("{name}{SUFFIX}"))).collect();
    let set = variables.filter(|(_, value)| !value.is_empty());
    let mut warnings: Vec<_> = set.filter_map(|(name, value)| about(&name, &value, &known)).collect();
    warnings.sort_unstable();
    warnings
}

fn about(name: &str, value: &str, known: &[String]) -> Option<String> {
    let is_known = |name: &str| known.iter().any(|known| known == name);
    if is_known(name) {
        let is_quoted =
            value.len() > 1 && ['"', '\''].iter().any(|quote| value.starts_with(*quote) && value.ends_with(*quote));
        return is_quoted.then(|| format!("{name} has quotes around its value, and they are part of it"));
    }
    if let Some(setting) = name.strip_suffix(SUFFIX).filter(|setting| is_known(setting) || is_backend_variable(setting))
    {
        return Some(format!("{name} is ignored: only a secret is read from a file; set {setting}"));
    }
    let upper = name.to_ascii_uppercase().replace('-', "_");
    let of_backend = upper.strip_prefix("BACKEND_").and_then(|rest| rest.rsplit_once('_'));
    let of_backend = of_backend.map(|(backend, _)| format!("BACKEND_{backend}_URL")).filter(|meant| meant != name);
    let as_path = upper.strip_suffix(SUFFIX).map(|start| format!("{start}_PATH")).filter(|meant| is_known(meant));
    let near = known.iter().chain(&of_backend).filter(|meant| meant.len().abs_diff(upper.len()) <= 1);
    let near = near.map(|meant| (strsim::osa_distance(&upper, meant), meant)).min().filter(|(slips, _)| *slips <= 1);
    let meant = near.map(|(_, meant)| meant).or(as_path.as_ref())?;
    Some(format!("{name} is no setting, and is ignored; did you mean {meant}?"))
}

/// A warning for each setting that does nothing without another.
pub fn without_effect(settings: &Settings) -> Vec<String> {
    let has_keys = ("JWT_PUBLIC_JWKS_URL", settings.jwt_public_jwks_url.is_some());
    let decision = &settings.decision;
    let has_proxy = decision.trusted_proxy_hops > 0 || decision.trusted_proxies.is_some();
    let pairs = [
        (("JWT_ISSUER", settings.jwt_issuer.is_some()), has_keys),
        (("JWT_AUDIENCE", settings.jwt_audience.is_some()), has_keys),
        (
            ("TOKEN_INTROSPECT_TOKEN", settings.token_introspect_token.is_some()),
            ("TOKEN_INTROSPECT_URL", settings.token_introspect_url.is_some()),
        ),
        (("TRUST_FORWARDED_HOST", decision.trust_forwarded_host), ("TRUSTED_PROXIES or TRUSTED_PROXY_HOPS", has_proxy)),
    ];
    let idle = pairs.into_iter().filter(|((_, is_set), (_, has_other))| *is_set && !has_other);
    idle.map(|((name, _), (other, _))| format!("{name} has no effect without {other}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warning(name: &str, value: &str) -> Option<String> {
        among([(name.into(), value.into())].into_iter()).pop()
    }

    #[test]
    fn a_slip_names_the_setting_and_never_the_value() {
        for (name, meant) in [
            ("JWT_AUDIENCES", "JWT_AUDIENCE?"),
            ("REDIS_URI", "REDIS_URL?"),
            ("REDIS_ULR", "REDIS_URL?"),
            ("redis_url", "REDIS_URL?"),
            ("REDIS_URL_FILES", "REDIS_URL_FILE?"),
            ("TLS_CERT_FILE", "TLS_CERT_PATH?"),
            ("BACKEND_USER_API_URLS", "BACKEND_USER_API_URL?"),
            ("JWT_ISSUER_FILE", "set JWT_ISSUER"),
            ("BACKEND_A_URL_FILE", "set BACKEND_A_URL"),
        ] {
            let warning = warning(name, "hunter2").expect(name);
            assert!(warning.starts_with(name) && warning.ends_with(meant) && !warning.contains("hunter2"), "{warning}");
        }
        assert!(warning("JWT_AUDIENCE", "\"api\"").unwrap().contains("quotes"));
    }

    #[test]
    fn settings_and_what_platforms_set_get_none() {
        let names = "HOST PORT REDIS_URL_FILE BACKEND_A_URL BACKEND_A_TOKEN PATH HOME HOSTNAME K_SERVICE REDIS_PORT \
                     REDIS_SERVICE_HOST SSL_CERT_FILE RUST_BACKTRACE OTEL_EXPORTER_OTLP_PROTOCOL";
        for name in names.split_whitespace() {
            assert_eq!(warning(name, "1"), None);
        }
        assert_eq!(warning("JWT_AUDIENCES", ""), None);
    }
}
