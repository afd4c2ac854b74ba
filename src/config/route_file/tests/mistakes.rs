//! Each mistake is an error with its place and its likely fix.

use super::problems;
use crate::config::route_file::{MAX_BYTES, parse, problems::MAX_PROBLEMS};

/// `entries` in a file that is good without them.
#[track_caller]
fn expect_only(entries: &str, message: &str) {
    let found = problems(format!(r#"{{"backends": {{"app": "http://app.test"}}, {entries}}}"#));
    assert!(found.len() == 1 && found[0].contains(message), "{entries}\nexpected: {message}\nfound: {found:#?}");
}

#[test]
fn one_run_reports_every_mistake_with_its_line_and_column() {
    let file = r#"{
  "backends": { "users": "http://users.test" },
  "/ä": { "backend": "users", "x-required-permision": "user.read" },
  "/b": { "backend": "user" },
  "/c": { "backend": "users", "public": false,
          "public": true },
  "/d/{id}": { "backend": "users", "method": ["GET", "PUT"] },
  "/d/*/": { "backend": "users", "method": "put" }
}"#;
    let expected = [
        "3:31 unknown field `x-required-permision` in a rule; did you mean `x-required-permission`?",
        "4:22 unknown backend `user`; did you mean `users`? If not, add it to `backends` or set BACKEND_USER_URL",
        "6:11 repeated key `public`, also on line 5; keep one of them",
        "8:12 two rules for PUT on `/d/*/`: the other is `/d/{id}` on line 7; merge them, or list different methods in each",
    ];
    assert_eq!(problems(file), expected);
}

#[test]
fn in_a_rule() {
    for (fields, message) in [
        (r#""public": true, "x-required-permission": "a""#, "a `public` rule cannot have `x-required-permission`"),
        (r#""public": true, "auth": "jwt""#, "a `public` rule cannot have `auth`"),
        (r#""public": "false""#, "expected true or false, found text"),
        (r#""methods": ["GET"]"#, "did you mean `method`?"),
        (r#""method": "DELTE""#, "did you mean `DELETE`?"),
        (r#""method": "GET,POST""#, "a list such as"),
        (r#""method": []"#, "at least one method"),
        (r#""auth": "apikey""#, "did you mean `api_key`?"),
        (r#""auth": []"#, "found an empty list"),
        (r#""x-required-permission": """#, "found empty text"),
        (r#""x-required-permission": []"#, "at least one permission"),
        (r#""x-required-permission": null"#, "found null"),
        (r#""x-required-permission": "a,b""#, "several go in a list"),
        (r#""retry": 3"#, "from 0 to 2"),
        (r#""timeout": "3 seconds""#, "`timeout` in milliseconds"),
        (r#""timeout": 0"#, "from 1 to"),
        (r#""timeout": 1.5"#, "a whole number"),
        (r#""rate_limit": {"burst": 1}"#, "exactly one of"),
        (r#""rate_limit": {"rate_per_sec": 1, "rate_per_min": 1}"#, "exactly one of"),
        (r#""rate_limit": [{"rate_per_min": 1, "rate_per_hour": 1}]"#, "write a list"),
        (r#""rate_limit": []"#, "at least one limit"),
        (r#""rate_limit": {"rate_per_min": 1, "count_refused": true}"#, "before the caller is known"),
        (r#""rate_limit": {"rate_per_min": 1, "ipv6_prefix": 129}"#, "from 1 to 128"),
        (r#""cost": -1"#, "from 0 to"),
        (r#""cost": 0.5"#, "whole number"),
        (r#""rate_limit": {"rate_per_sec": 0}"#, "a rate as a number"),
        (r#""rate_limit": {"rate_per_sec": 1, "per": "user"}"#, "unknown `per` `user`"),
        (r#""fallback_backend": "gone""#, "unknown backend `gone`"),
        (r#""fallback": {}"#, "a fallback needs"),
        (r#""strip_prefix": "/{id}""#, "expected literal segments"),
        (r#""request_headers": {"set": {"X_User_ID": "root"}}"#, "backends trust it"),
        (r#""request_headers": {"remove": ["X-Tenant-ID"]}"#, "backends trust it"),
        (r#""request_headers": {"set": {"a": "b\r\nc: d"}}"#, "no line break"),
        (r#""request_headers": {"set": {"A": "1", "a": "2"}}"#, "header names ignore case"),
        (r#""response_headers": {"set": {"Content-Length": "0"}}"#, "it frames the message"),
    ] {
        expect_only(&format!(r#""/a": {{"backend": "app", {fields}}}"#), message);
    }
}

#[test]
fn in_a_condition() {
    for (entry, message) in [
        (r#""params.id": 1"#, "unknown place `params`"),
        (r#""body.": 1"#, "not a field name"),
        (r#""$or": 1"#, "not a field name"),
        (r#""a": null"#, "found null"),
        (r#""a": [1, 2]"#, "write `{\"$in\": [...]}`"),
        (r#""a": {}"#, "this tests nothing"),
        (r#""a": {"$gt": 1}"#, "did you mean `$gte`?"),
        (r#""a": {"$in": "x"}"#, "a list or a placeholder"),
        (r#""a": {"$in": []}"#, "at least one value"),
        (r#""a": {"$lte": "many"}"#, "a number or a placeholder"),
        (r#""a": {"$contains": ""}"#, "something to look for"),
        (r#""a": "user-{{X-User-ID}}""#, "a placeholder is the whole value"),
        (r#""a": "{{X-UserID}}""#, "did you mean `{{X-User-ID}}`?"),
        (r#""a": 1, "a": 2"#, "repeated key `a`"),
    ] {
        expect_only(&format!(r#""/a": {{"backend": "app", "x-condition": {{{entry}}}}}"#), message);
    }
}

#[test]
fn in_a_pattern() {
    for (pattern, message) in [
        ("/a/**/b", "only be the last segment"),
        ("/a//b", "an empty segment"),
        ("/a/*.json", "whole segments"),
        ("/a/{id:int}", "is not a parameter"),
        ("/a/:id", "write a parameter as `{id}`"),
        ("/a?x=1", "no query"),
        ("/a/%2e%2e", "always refused"),
        ("/a ", "a blank at one end"),
        ("/a\u{200b}", "an invisible character"),
        ("/%ff", "does not decode"),
        (&"/a".repeat(65), "at most 64 segments"),
        ("a/b", "as in `/a/b`"),
    ] {
        expect_only(&format!(r#""{pattern}": {{"backend": "app"}}"#), message);
    }
}

#[test]
fn between_rules_and_in_the_other_sections() {
    let routed = |fields: &str| format!(r#""routing": {{"rules": [{{"backend": "app", {fields}}}]}}"#);
    for (entries, message) in [
        (r#""/a": {}"#, "`backend` is missing"),
        (r#""/a": []"#, "at least one rule"),
        (r#""/a": {"backend": "http://app.test"}"#, "found a URL"),
        (r#""/a": {"backend": {"split": {"app": 0}}}"#, "a weight above 0"),
        (r#""/a": [{"backend": "app"}, {"backend": "app", "method": "GET"}]"#, "two rules for GET"),
        (r#""/a": {"backend": "app"}, "/%61": {"backend": "app"}"#, "two rules for every method"),
        (r#""/a": {"backend": "app", "method": "GET"}, "/a": {"backend": "app", "method": "PUT"}"#, "in a list"),
        (r#""default": {}"#, "did you mean `defaults`?"),
        (r#""defaults": {"retry": 9}, "/a": {"backend": "app", "retry": 1}"#, "from 0 to 2"),
        (
            r#""defaults": {"public": true}, "/a": {"backend": "app", "x-required-permission": "a"}"#,
            "\"public\": false",
        ),
        (
            r#""defaults": {"x-required-permission": "a"}, "/a": {"backend": "app", "public": true}"#,
            "permission\": null",
        ),
        (r#""tiers": {"free": {"monthly_quota": -2}}"#, "-1, or `monthly_quota`"),
        (r#""tiers": {"gold": {"rate_per_sec": 1}}"#, "`daily_quota` is missing"),
        (r#""cors": {"origins": ["*"], "credentials": true}"#, "every site"),
        (r#""cors": {"origins": ["https://a.test/app"]}"#, "is not an origin"),
        (r#""routing": {"mode": "rule_only"}"#, "did you mean `rules_only`?"),
        (&routed(r#""id": "a""#), "`priority` is missing"),
        (&routed(r#""id": "a", "priority": 0"#), "from 1 to 1000000"),
        (&routed(r#""id": "a", "priority": 1000001"#), "from 1 to 1000000"),
        (&routed(r#""id": "a", "priority": 1}, {"backend": "app", "id": "b", "priority": 1"#), "also has the priority"),
        (&routed(r#""id": "a", "priority": 1}, {"backend": "app", "id": "a", "priority": 2"#), "also has the id"),
        (&routed(r#""id": "a", "priority": 1, "match": {"header": {}}"#), "did you mean `headers`?"),
        (&routed(r#""id": "a", "priority": 1, "match": {"host": "a*b"}"#), "only at the start or the end"),
        (&routed(r#""id": "a", "priority": 1, "strip_base_path": true"#), "needs a `base_path`"),
    ] {
        expect_only(entries, message);
    }
}

#[test]
fn in_a_backend_without_repeating_its_password() {
    for (backend, message) in [
        (r#""app.test:80""#, "looks like `http://host:port`"),
        (r#""http://user:hunter2@app.test""#, "no user or password"),
        (r#""http://app.test?key=hunter2""#, "no query"),
        (r#""http://${HOST}""#, "a variable is written"),
        (r#"["http://app.test"]"#, "write several addresses as"),
        ("{}", "set BACKEND_APP_URL"),
        (r#"{"url": "http://a.test", "urls": ["http://b.test"]}"#, "not both"),
        (r#"{"url": "http://a.test", "health_check": {"path": "up"}}"#, "starts with `/`"),
        (r#"{"url": "http://a.test", "circuit_breaker": {"failure_ratio": 50}}"#, "from 0.001 to 1"),
    ] {
        let found = problems(format!(r#"{{"backends": {{"app": {backend}}}}}"#));
        assert!(found.len() == 1 && found[0].contains(message) && !found[0].contains("hunter2"), "{found:?}");
    }
}

#[test]
fn past_each_bound() {
    assert_eq!(problems(" ".repeat(MAX_BYTES + 1)), ["1:1 the file is larger than 16 MiB"]);
    assert_eq!(problems("[".repeat(100_000)), ["1:65 nested deeper than 64 levels"]);

    let rules = |count| (0..count).map(|n| format!(r#""/{n}": {{}}"#)).collect::<Vec<_>>().join(",");
    let flood = parse(format!("{{{}}}", rules(MAX_PROBLEMS + 5)).as_bytes(), &|_| None).unwrap_err();
    assert_eq!(flood.list.len(), MAX_PROBLEMS);
    assert!(flood.render("f").ends_with("f: and 5 more errors"));

    let defaults = format!(r#""defaults": {{"backend": "app", "fallback": {{"body": "{}"}}}}"#, "x".repeat(1 << 20));
    expect_only(&format!("{defaults}, {}", rules(40)), "larger than 32 MiB");
}

#[test]
fn a_message_cannot_drive_a_terminal() {
    expect_only(r#""\u001b[2Jx": {}"#, r"unknown key `\u{1b}[2Jx`");
}
