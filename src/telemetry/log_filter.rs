//! Reads `RUST_LOG`. Left to itself, the filter takes any unknown word for a module, and so turns the log off.

use tracing::level_filters::LevelFilter;

/// The filter to use, and a warning if that is not the one written.
pub fn read(written: &str) -> (String, Option<String>) {
    let directives = written.split(',').map(str::trim).filter(|directive| !directive.is_empty());
    let mut directives: Vec<String> = directives
        .map(|directive| match directive.rsplit_once('=') {
            Some((target, level)) => format!("{target}={}", usual_name(level)),
            None => usual_name(directive).into(),
        })
        .collect();
    let covers_gateway = |directive: &String| {
        directive.parse::<LevelFilter>().is_ok() || directive.starts_with(env!("CARGO_CRATE_NAME"))
    };
    let warning = (!directives.iter().any(covers_gateway)).then(|| {
        directives.insert(0, "info".into());
        "RUST_LOG gives the gateway no level, so it logs at info; the levels are off, error, warn, info, debug and trace"
    });
    (directives.join(","), warning.map(String::from))
}

/// Other loggers have other names for two of the levels.
fn usual_name(level: &str) -> &str {
    match &*level.to_ascii_lowercase() {
        "warning" => "warn",
        "fatal" | "critical" => "error",
        _ => level,
    }
}

#[cfg(test)]
mod tests {
    use super::read;

    #[test]
    fn the_log_is_off_only_where_the_filter_says_so() {
        for (written, used, warns) in [
            ("WARNING", "warn", false),
            ("info, api_gateway=warning", "info,api_gateway=warn", false),
            ("off", "off", false),
            ("api_gateway::store=debug", "api_gateway::store=debug", false),
            ("verbose", "info,verbose", true),
            ("other_app=debug", "info,other_app=debug", true),
        ] {
            let (filter, warning) = read(written);
            assert_eq!((&*filter, warning.is_some()), (used, warns), "{written}");
        }
    }
}
