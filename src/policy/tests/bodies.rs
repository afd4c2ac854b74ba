//! Which bodies are read, and how.

use serde_json::json;

use super::{FORM, JSON, Trial, given};
use crate::access::body::opens_as_json;

const VICTIM: &str = r#"{"user_id": "victim"}"#;

fn own_id() -> Trial {
    given("/users/{id}", json!({ "user_id": "{{X-User-ID}}" }))
}

#[test]
fn a_body_is_json_if_its_type_says_so_or_it_opens_as_json_does() {
    for content_type in [JSON, "Application/JSON; charset=UTF-8", "application/merge-patch+json", "text/plain", FORM] {
        for opening in ["", " \r\n\t", "\u{feff}"] {
            own_id().body(content_type, format!("{opening}{VICTIM}")).fails("/users/me");
            own_id().body(content_type, format!(r#"{opening}{{"user_id": "me"}}"#)).passes("/users/me");
        }
    }
}

#[test]
fn a_list_of_objects_opens_as_json_does_and_other_brackets_do_not() {
    for list in [format!("[{VICTIM}]"), format!(r#"[ null ,-1.5,[],"\"]é",{VICTIM}]"#)] {
        own_id().body("text/plain", list).fails("/users/me");
    }
    for lenient in ["{user_id: 'victim'}", "{'user_id': 'victim'}", "{/**/}"] {
        own_id().body("text/plain", lenient).gets("/users/me", 422);
    }
    for text in
        [r"{\rtf1 hello}", "{{ name }}", "{% raw %}", "{name} wrote", "[section]\na=1", "[2026-01-01] started", "[nul"]
    {
        own_id().body("text/plain", text).passes("/users/me");
    }
}

#[test]
fn the_body_of_a_read_must_hold_but_does_not_stand_in() {
    for method in ["GET", "HEAD", "get"] {
        let rule = given("/x", json!({ "user_id": "{{X-User-ID}}" })).method(method);
        rule.json(json!({ "user_id": "me" })).fails("/x");
        rule.body(FORM, "user_id=me").fails("/x");
        rule.json(json!({ "user_id": "me" })).passes("/x?user_id=me");
        rule.json(VICTIM).fails("/x?user_id=me");
    }
}

#[test]
fn a_post_with_no_type_is_held_to_what_rack_would_read() {
    let untyped = |body: &str| Trial { body: Some(body.into()), ..own_id() };
    untyped("a=1&user_id=victim").fails("/users/me");
    untyped("a=1&user_id=me&b").passes("/users/me");
    untyped("user_id=victim").method("PUT").passes("/users/me");
}

#[test]
fn each_line_of_ndjson_must_hold() {
    let lines = |rule: Trial, text: &str| rule.body("application/x-ndjson", text);
    lines(own_id(), "{\"a\":1}\r\n\n{\"user_id\":\"me\"}").passes("/users/me");
    lines(own_id(), &format!("{{\"a\":1}}\n{VICTIM}\n{{}}\n")).fails("/users/me");
    lines(own_id(), &format!("{{}}\n[{VICTIM}]")).fails("/users/me");
    lines(own_id(), "{}\n{\n\"user_id\":\"victim\"}").gets("/users/me", 422);
    lines(own_id(), &format!("{{}}\n\"{}\"\n", "x".repeat(1 << 20))).gets("/users/me", 413);
    lines(own_id(), &"{\"user_id\":\"me\"}\n".repeat(70_000)).passes("/users/me");

    let unbound = || given("/x", json!({ "user_id": "{{X-User-ID}}" }));
    lines(unbound(), "\u{feff}\n{\"user_id\":\"me\"}\n{}\n").passes("/x");
    lines(unbound(), "{}\n{\"user_id\":\"me\"}\n").fails("/x");
}

#[test]
fn no_byte_of_a_failing_line_reaches_the_backend() {
    let trial = own_id().body("application/x-ndjson", format!("{{}}\n{{}}\n{VICTIM}\n"));
    let (rules, request) = trial.prepare("/users/me");
    assert_eq!(super::explain_in_chunks(&rules, &request, 1).body_received.concat(), b"{}\n{}\n");
}

#[test]
fn a_body_that_is_both_json_and_a_form_is_read_as_both() {
    own_id().body(FORM, r#"{"user_id": "me", "x": "&user_id=victim&"}"#).fails("/users/me");
    own_id().header("content-type", "text/plain").body(FORM, "user_id=victim").fails("/users/me");
}

#[test]
fn other_bodies_are_not_read() {
    own_id().body("application/octet-stream", b"\xff\0user_id=victim").passes("/users/me");
    own_id().body(JSON, "").passes("/users/me");
    given("/x", json!({ "query.a": 1 })).body(JSON, "{ not read").passes("/x?a=1");
}

#[test]
fn a_body_that_must_be_read_and_is_malformed_is_422() {
    let bodies: [&[u8]; 7] =
        [b"{", b"{}{}", b"{'a': 1}", b"{\"a\": 1,}", b"{\"a\": \"\xff\"}", b"user_id=me", b"{\0\"\0a\0\"\0:\x001\0}\0"];
    for body in bodies {
        assert_eq!(own_id().body(JSON, body).status("/users/me"), 422, "{}", body.escape_ascii());
    }
    assert_eq!(own_id().body("text/plain", r#"{ "so it opens"#).status("/users/me"), 422);
}

#[test]
fn json_in_a_wide_encoding_does_not_pass_for_an_upload() {
    for opening in ["", " \n", "\u{feff}", "\u{feff} "] {
        let text = format!("{opening}{VICTIM}");
        let bodies: [Vec<u8>; 4] = [
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
        ];
        for body in bodies.iter().chain([&text.clone().into_bytes()]) {
            assert_ne!(own_id().body("text/plain", body).status("/users/me"), 200, "{}", body.escape_ascii());
            // However the body is cut into chunks.
            assert!((0..body.len()).all(|end| opens_as_json(&body[..end]) != Some(false)), "{}", body.escape_ascii());
        }
    }
    for upload in [
        &b"a"[..],
        b"\0\0\0\0",
        b"\xff\xd8",
        b"\xff\xfea\0",
        b"\0\0\0\x20ftyp",
        b"  [1]",
        b"{\\rtf1",
        b"\xef\xbb\xbfid,",
    ] {
        assert_eq!(opens_as_json(upload), Some(false), "{}", upload.escape_ascii());
    }
}

#[test]
fn a_charset_that_could_hide_a_name_is_415() {
    assert_eq!(own_id().body("application/json; charset=utf-7", "{}").status("/users/me"), 415);
    own_id().body(&format!("{FORM}; charset=\"ISO-8859-1\""), "a=%e9").passes("/users/me");
}

#[test]
fn depth_does_not_exhaust_the_stack() {
    let deep = format!(r#"{{"a": {}{}, "user_id": "victim"}}"#, "[".repeat(200_000), "]".repeat(200_000));
    own_id().json(deep).fails("/users/me");
}

#[test]
fn a_charset_applies_to_the_query_too() {
    let named =
        |charset| given("/x", json!({ "query.a": 1 })).header("content-type", &format!("text/csv; charset={charset}"));
    named("Shift_JIS").passes("/x?a=1");
    named("utf-16").fails("/x?a=1");
    named("utf-7").gets("/x?a=1&%2BAGE-=2", 415);
}

#[test]
fn a_form_that_only_some_backends_read_does_not_stand_in() {
    let rule = given("/x", json!({ "a": "required" }));
    rule.body(FORM, "a=1").passes("/x");
    for (content_type, form) in
        [(FORM, "\u{feff}a=1"), (FORM, "a=1]=2"), (FORM, "a=1&a[=1"), (&format!("{FORM}, text/plain"), "a=1")]
    {
        rule.body(content_type, form).fails("/x");
    }
}
