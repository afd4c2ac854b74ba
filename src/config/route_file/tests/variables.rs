use serde_json::{Value, json};

use super::*;
use crate::config::model::{HeaderTemplate, Piece};

fn with_header(value: &str) -> Value {
    json!({ "/a": { "backend": "any", "request_headers": { "set": { "x-a": value } } } })
}

fn everywhere() -> Value {
    let introspection = json!({ "url": "${env:ID}/check", "client_id": "gateway", "client_secret": "${env:SECRET}" });
    let mut routes = with_header("${env:SECRET} {{claim.sub}}");
    routes["backends"] = json!({ "app": "http://${env:APP_HOST}:${env:APP_PORT}/v1" });
    routes["issuers"]["id"] = json!({ "issuer": "${env:ID}", "audience": "api", "jwks_url": "${env:ID}/keys", "introspection": introspection });
    routes["cors"]["origins"] = "${env:ID}".into();
    routes
}

#[test]
fn urls_secrets_and_header_values_are_filled_once_and_kept_unfilled() {
    let secret = "s3cret{{claim.email}}${env:ID}";
    let variables = [("APP_HOST", "app.test"), ("APP_PORT", "81"), ("ID", "https://id.test"), ("SECRET", secret)];
    let loaded = served(&file(Syntax::Json, everywhere()), &variables).unwrap();
    assert_eq!(loaded.backends[0].urls[0].as_str(), "http://app.test:81/v1");
    let introspection = loaded.issuers.by_id["https://id.test"].introspection.as_ref().unwrap();
    assert_eq!(
        (introspection.url.as_str(), introspection.client_secret.as_ref().unwrap().expose()),
        ("https://id.test/check", secret)
    );
    let HeaderTemplate::Pieces(pieces) = &loaded.rules[0].request_headers.set[0].1 else { panic!() };
    assert_eq!(pieces[0], Piece::Text(format!("{secret} ")));
    assert!(loaded.rules[0].json.contains("${env:SECRET}") && loaded.notices.is_empty());
}

#[test]
fn an_unset_variable_is_an_error_only_where_the_network_is_needed() {
    let error = served(&file(Syntax::Json, everywhere()), &[]).unwrap_err();
    assert!(error.contains("set SECRET or SECRET_FILE") && error.contains("set APP_HOST or"), "{error}");
    assert!(parse(everywhere().to_string().as_bytes(), &crate::config::route_file::assumed_backend).is_ok());
}

#[test]
fn what_cannot_be_filled_is_refused_without_its_value() {
    let variables = [("ADMIN_TOKEN", "hunter2"), ("BROKEN", "hunter2\nX-B: 1"), ("GONE_FILE", "/no/hunter2")];
    for (routes, message) in [
        (with_header("${env:ADMIN_TOKEN}"), "the gateway's own"),
        (with_header("${env:redis_url_FILE}"), "the gateway's own"),
        (with_header("${env:OTEL_EXPORTER_OTLP_LOGS_HEADERS}"), "the gateway's own"),
        (with_header("${env:BROKEN}"), "line break"),
        (with_header("${env:GONE}"), "GONE_FILE: cannot read"),
        (with_header("${env:A:-b}"), "no default"),
        (with_header("${env:A"), "is written"),
        (json!({ "backends": { "a": "${env:BROKEN}" } }), "URL looks like"),
        (json!({ "backends": { "a": "${HOST}" } }), "`${env:NAME}`"),
        (
            json!({ "/a": { "backend": "any", "x-condition": { "header.x-key": "${env:BROKEN}" } } }),
            "cannot hold a variable",
        ),
    ] {
        let error = served(&file(Syntax::Json, &routes), &variables).unwrap_err();
        assert!(error.contains(message) && !error.contains("hunter2"), "{routes}: {error}");
    }
}
