//! Conditions on `multipart/form-data`.

use proptest::prelude::*;
use serde_json::json;

use super::{Trial, explain_in_chunks, given};
use crate::config::route_file::fixtures::seeded;

pub const TYPE: &str = "multipart/form-data; boundary=b";

fn part(head: &str, content: &str) -> String {
    format!("--b\r\n{head}\r\n\r\n{content}\r\n")
}

pub fn field(name: &str, value: &str) -> String {
    part(&format!("Content-Disposition: form-data; name=\"{name}\""), value)
}

fn file(content: &str) -> String {
    part(
        "Content-Disposition: form-data; name=\"f\"; filename=\"a \\\"b\\\";.txt\"\r\nContent-Type: text/plain",
        content,
    )
}

pub fn form(parts: &[String]) -> String {
    parts.concat() + "--b--\r\n"
}

fn own_id() -> Trial {
    given("/**", json!({ "user_id": "{{X-User-ID}}" }))
}

fn upload(parts: &[String]) -> Trial {
    own_id().body(TYPE, form(parts))
}

#[test]
fn text_fields_are_occurrences() {
    upload(&[file("user_id=victim"), field("user_id", "me")]).passes("/x");
    upload(&[part("content-disposition:form-data;name=user_id", "me")]).passes("/x");
    upload(&[field("user_id", "me"), field("user_id", "victim")]).fails("/x");
    upload(&[field("user_id", "victim")]).fails("/users/me");
    upload(&[file("")]).fails("/x");
    upload(&[]).passes("/users/me");
    own_id().body("Multipart/Form-Data; charset=utf-8; boundary=\"b\"", form(&[field("user_id", "me")])).passes("/x");
    own_id().body(TYPE, format!("A preamble.\r\n{}An epilogue.", form(&[field("user_id", "me")]))).passes("/x");
}

#[test]
fn a_file_may_have_words_of_the_header_in_its_name() {
    for name in ["content-disposition.js", "First Name*.pdf", "my name.txt"] {
        let head = format!("Content-Disposition: form-data; name=\"f\"; filename=\"{name}\"");
        upload(&[part(&head, "x")]).passes("/users/me");
    }
}

#[test]
fn what_only_some_parsers_read_as_the_field_must_hold_but_does_not_stand_in() {
    let names = ["userId", "user_id[]", r"user\_id", "user%5Fid", " user_id\t", "'user_id'", "user_id;x"];
    let named = names.map(|name| format!("form-data; name=\"{name}\""));
    let others = [
        "form-data; name=user_id; filename=\"\"".into(),
        "form-data; name=user_id; filename=a".into(),
        "attachment; name=user_id".into(),
        "form-data; name=user_id\r\nContent-Type: application/octet-stream".into(),
        format!("form-data; name=user_id\r\nX: {}", "x".repeat(1100)),
    ];
    for disposition in named.into_iter().chain(others) {
        let with = |value| upload(&[part(&format!("Content-Disposition: {disposition}"), value)]);
        with("me").passes("/users/me");
        with("victim").fails("/users/me");
        with("me").fails("/x");
    }
    let mut many = vec![field("a", ""); 1000];
    many.push(field("user_id", "me"));
    upload(&many).fails("/x");
}

#[test]
fn a_value_that_a_parser_would_decode_satisfies_nothing() {
    let rule = given("/x", json!({ "role": { "$ne": "owner" } }));
    for (header, status) in [
        ("Content-Transfer-Encoding: 8bit", 200),
        ("Content-Type: text/plain; charset=UTF-8", 200),
        ("Content-Transfer-Encoding: base64", 403),
        ("Content-Type: text/plain; charset=utf-7", 403),
        ("Content-Type: multipart/mixed; boundary=c", 403),
    ] {
        let head = format!("Content-Disposition: form-data; name=role\r\n{header}");
        rule.body(TYPE, form(&[part(&head, "b3duZXI=")])).gets("/x", status);
    }
    rule.body(TYPE, form(&[field("role", "owner--bx")])).fails("/x");
    rule.body(TYPE, form(&[field("_charset_", "utf-7"), field("role", "a")])).gets("/x", 415);
    rule.header("content-encoding", "gzip").body(TYPE, form(&[])).gets("/x", 415);
}

#[test]
fn what_parsers_would_split_differently_is_malformed() {
    let (own, hidden) = (field("user_id", "me"), "Content-Disposition: form-data; name=user_id\r\n\r\nvictim");
    let heads = [
        "Content-Type: text/plain",
        "Content-Disposition: form-data",
        "Content-Disposition: form-data; name=a; name=user_id",
        "Content-Disposition: form-data; name=a; name*=utf-8''user_id",
        "Content-Disposition: form-data; name=\"=?utf-8?q?user_id?=\"",
        "Content-Disposition: form-data; name=a; filename=\"x; name=user_id\"",
        "Content-Disposition: form-data; filename=\"x\\\"; name=\"user_id\"",
        "Content-Disposition: form-data; name=a; filename=\"x; name*0*=user_id\"",
        "X: Content-Disposition: form-data\r\nContent-Disposition: form-data; name=a",
        "Content-Disposition: form-data;\r\n name=user_id",
        "Content-Disposition: form-data; name=a\nContent-Disposition: form-data; name=user_id",
        "Content-Disposition: form-data; name=a\r\nContent-Disposition : form-data; name=user_id",
    ];
    let bodies = [
        own.clone(),
        form(std::slice::from_ref(&own)).replace("\r\n", "\n"),
        format!("{hidden}\r\n{}", form(&[])),
        format!("{{\"user_id\":\"victim\"}}\r\n{}", form(&[])),
        format!("{own}--b--\r\n{hidden}"),
        format!("{own}--b--\r\n{own}--b--"),
        form(&[file(&format!("x--b\r\n{hidden}"))]),
        form(&[file(&format!("x\n--b\n{hidden}"))]),
        form(&[file(&format!("x\r\n--b \r\n{hidden}"))]),
    ];
    for body in bodies.into_iter().chain(heads.map(|head| form(&[part(head, "victim")]))) {
        own_id().body(TYPE, body).gets("/users/me", 422);
    }
    for parameters in ["", "; boundary=", "; boundary=c; boundary=b", "; xboundary=c; boundary=b", "; boundary=\"b,c\""]
    {
        own_id().body(&format!("multipart/form-data{parameters}"), form(&[])).gets("/users/me", 422);
    }
    upload(&[]).header("content-type", "application/json").gets("/users/me", 422);
    upload(&[file("a --b in passing\r\n--bold")]).passes("/users/me");
}

#[test]
fn fields_past_the_first_mebibyte_are_checked_as_they_stream() {
    let (large, own) = (file(&"x".repeat(1 << 20)), field("user_id", "me"));
    upload(&[own.clone(), large.clone(), own.clone()]).passes("/x");
    upload(&[large.clone(), own.clone()]).fails("/x");
    own_id().body(TYPE, [own.clone(), large.clone()].concat()).gets("/x", 422);
    upload(&[own.clone(), field("user_id", &"x".repeat((1 << 20) + 1))]).gets("/x", 413);

    let (rules, request) =
        upload(&[own.clone(), large.clone(), large.clone(), field("user_id", "victim")]).prepare("/x");
    let aborted = explain_in_chunks(&rules, &request, 1000);
    let received = aborted.body_received.concat().len();
    assert_eq!((aborted.status, aborted.denied_by.as_deref()), (403, Some("user_id")));
    assert!(((2 << 20) - 1000..=own.len() + 2 * large.len()).contains(&received), "{received}");

    let same = given("/x", json!({ "query.a": "{{body.b}}" }));
    for (later, status) in [("1", 200), ("2", 403)] {
        same.body(TYPE, form(&[field("b", "1"), large.clone(), field("b", later)])).gets("/x?a=1", status);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_parser_that_splits_at_every_boundary_finds_nobody_else(
        body in "(--b\r\n|--b\r\nContent-Disposition: form-data; name=(user_id|a)\r\n\r\n|--b--|\r\n|\r\n|\n|me|victim|-){1,8}\r\n--b--",
    ) {
        if own_id().body(TYPE, &body).status("/users/me") == 200 {
            let values = body.split("--b").filter_map(|part| part.split_once("name=user_id\r\n\r\n"));
            values.for_each(|(_, value)| assert_eq!(value, "me\r\n"));
        }
    }
}
