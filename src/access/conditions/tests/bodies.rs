//! Which bodies are read, and how.

use serde_json::json;

use super::{FORM, JSON, Trial, given};
use crate::access::conditions::opens_with_brace;

const VICTIM: &str = r#"{"user_id": "victim"}"#;

fn own_id() -> Trial {
    given("/users/{id}", json!({ "user_id": "{{X-User-ID}}" }))
}

#[test]
fn a_body_is_json_if_its_type_says_so_or_it_opens_with_a_brace() {
    for content_type in [JSON, "Application/JSON; charset=UTF-8", "application/merge-patch+json", "text/plain", FORM] {
        for opening in ["", " \r\n\t", "\u{feff}"] {
            own_id().body(content_type, format!("{opening}{VICTIM}")).fails("/users/me");
            own_id().body(content_type, format!(r#"{opening}{{"user_id": "me"}}"#)).passes("/users/me");
        }
    }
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
    assert_eq!(own_id().body("text/plain", "{ so it opens").status("/users/me"), 422);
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
            assert!(
                (0..body.len()).all(|end| opens_with_brace(&body[..end]) != Some(false)),
                "{}",
                body.escape_ascii()
            );
        }
    }
    for upload in [&b"a"[..], b"\0\0\0\0", b"\xff\xd8", b"\xff\xfea\0", b"\0\0\0\x20ftyp", b"  [", b"\xef\xbb\xbfid,"] {
        assert_eq!(opens_with_brace(upload), Some(false), "{}", upload.escape_ascii());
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
