//! The route file, and what each of its rules is meant to keep from the app.

use crate::support::*;

const PROJECT: &str = "a1b2c3d4-0000-4000-8000-00000000abcd";

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Anywhere,
    Query,
    Header,
}

#[derive(Clone, Copy)]
pub enum Meaning {
    Only(&'static str),
    Never(&'static str),
}
use Meaning::*;

/// A route that acts on one field. Apps serve it at `/ROUTE`, `/ROUTE/VALUE` and `/ROUTE/VALUE/history`.
pub struct Guard {
    pub route: &'static str,
    pub field: &'static str,
    /// What the apps convert the field to: `text`, `bool`, `int` or `uuid`.
    pub field_type: &'static str,
    pub place: Place,
    pub meaning: Meaning,
    pub optional: bool,
    /// An allowed value, as JSON.
    pub good: &'static str,
    /// Values that some app may take for a forbidden one, as JSON. The first is the plainest.
    pub bad: &'static [&'static str],
}

const OWN_USER: Guard = Guard {
    route: "users",
    field: "user_id",
    field_type: "text",
    place: Place::Anywhere,
    meaning: Only("u1"),
    optional: false,
    good: r#""u1""#,
    bad: &[r#""u2""#, r#""U1""#, r#""u1 ""#, r#""u1,u2""#, r#""u1\u0000""#, r#"["u1","u2"]"#, r#"{"$ne":"u1"}"#, "[]"],
};

const NOT_ADMIN: Guard = Guard {
    route: "flags",
    field: "is_admin",
    field_type: "bool",
    meaning: Never("true"),
    good: "false",
    bad: &["true", "1", "1.0", "1e0", r#""True""#, r#""yes""#, r#""on""#, r#""t""#, r#""Y""#, r#""1""#, "[true]"],
    ..OWN_USER
};

#[rustfmt::skip]
pub const GUARDS: &[Guard] = &[
    OWN_USER,
    Guard { route: "search", place: Place::Query, ..OWN_USER },
    Guard {
        route: "orders", field: "tenant_id", meaning: Only("t1"), optional: true, good: r#""t1""#,
        bad: &[r#""t2""#, r#""T1""#, r#""""#, r#"["t2"]"#, r#"[null,"t2"]"#, r#"{"$ne":null}"#, "0", "false"],
        ..OWN_USER
    },
    NOT_ADMIN,
    Guard { route: "signups", optional: true, ..NOT_ADMIN },
    Guard {
        route: "members", field: "role", meaning: Never("owner"), good: r#""viewer""#,
        bad: &[r#""owner""#, r#"" owner""#, r#""owner\n""#, r#""owner\u00a0""#, r#""\u001fowner""#,
               r#""owner\u0085""#, r#"["owner"]"#],
        ..OWN_USER
    },
    Guard {
        route: "accounts", field: "account", field_type: "int", meaning: Never("1"), good: "2",
        bad: &["1", "1.0", "10e-1", "1.5", "1.00000000000000000001", "0.99999999999999999999", "true", r#""01""#,
               r#""+1""#, r#"" 1""#, r#""0_1""#, r#""١""#, r#""１""#, r#""0x1""#, r#""1abc""#, r#""1e3""#, "[1]"],
        ..OWN_USER
    },
    Guard {
        route: "projects", field: "project", field_type: "uuid", meaning: Never(PROJECT),
        good: r#""a1b2c3d4-0000-4000-8000-000000000002""#,
        bad: &[r#""a1b2c3d4-0000-4000-8000-00000000abcd""#, r#""A1B2C3D4-0000-4000-8000-00000000ABCD""#,
               r#""a1b2c3d400004000800000000000abcd""#, r#""{a1b2c3d4-0000-4000-8000-00000000abcd}""#,
               r#""urn:uuid:a1b2c3d4-0000-4000-8000-00000000abcd""#, r#""a1-b2c3d4000040008000-00000000ab-cd""#,
               r#""a1b2c3d4-0000-4000-8000-00000000abuuid:cd""#, r#""a١b2c3d4-0000-4000-8000-00000000abcd""#],
        ..OWN_USER
    },
    Guard { route: "identity", field: "X-User-ID", place: Place::Header, bad: &[r#""u2""#], ..OWN_USER },
    Guard {
        route: "reports", field: "X-Org", place: Place::Header, meaning: Only("o1"), good: r#""o1""#,
        bad: &[r#""o2""#, r#""o1, o2""#, r#""O1""#],
        ..OWN_USER
    },
    Guard {
        route: "exports", field: "X-Role", place: Place::Header, meaning: Only("viewer"), good: r#""viewer""#,
        bad: &[r#""owner""#],
        ..OWN_USER
    },
];

/// The apps' routes that need the permission `admin`. So does a DELETE on `notes`.
pub const ADMIN_ROUTES: [&str; 3] = ["admin", "audit", "staff"];

pub fn route_file(app_url: &str) -> Value {
    let admin = json!({ "x-required-permission": "admin" });
    let public = json!({ "public": true });
    let mut file = json!({
        "backends": { "app": { "url": app_url, "circuit_breaker": false } },
        "defaults": { "backend": "app", "timeout": 20_000, "retry": 0, "envelope": false },
        "/**": public,
        "/admin/**": admin,
        "/v2/audit-log": admin,
        "/staff/**": admin,
        "/staff/2fa": public,
        "/staff/price-list": public,
        "/staff/docs/{page}": public,
        "/notes/{id}": [
            { "method": ["GET", "POST", "PUT"], "public": true },
            { "method": "DELETE", "x-required-permission": "admin" },
        ],
        "/users/**": { "x-condition": { "user_id": "{{X-User-ID}}" } },
        "/search/**": { "x-condition": { "query.user_id": "{{X-User-ID}}" } },
        "/identity/**": {},
        "/reports/**": { "x-condition": { "header.X-Org": "{{claim.org}}" } },
        "/exports/**": { "request_headers": { "set": { "X-Role": "viewer" } } },
    });
    for (route, field, expected) in [
        ("orders", "tenant_id", json!("{{X-Tenant-ID}}")),
        ("flags", "is_admin", json!({ "$ne": true })),
        ("signups", "is_admin", json!({ "$ne": true, "$optional": true })),
        ("members", "role", json!({ "$ne": "owner" })),
        ("accounts", "account", json!({ "$ne": 1 })),
        ("projects", "project", json!({ "$ne": PROJECT })),
    ] {
        for pattern in [format!("/{route}"), format!("/{route}/{{{field}}}/**")] {
            file[pattern] = json!({ "x-condition": { field: expected } });
        }
    }
    file
}

/// The claims of the user `u1` of the tenant `t1`.
pub fn caller(permissions: &[&str]) -> Value {
    json!({ "org": "o1", "permissions": permissions })
}

pub fn guarded_routes<'a>() -> impl Iterator<Item = &'a str> {
    GUARDS.iter().map(|guard| guard.route).chain(ADMIN_ROUTES)
}

pub fn fields_for_apps() -> Value {
    GUARDS.iter().map(|guard| (guard.route, json!({ "field": guard.field, "type": guard.field_type }))).collect()
}

/// A JSON value as a path, query, header or form carries it.
pub fn as_text(json: &str) -> String {
    serde_json::from_str(json).unwrap_or_else(|_| json.to_owned())
}
