//! Spellings of JSON and NDJSON bodies.

use super::*;
use crate::frameworks::request::{FORM, JSON, NDJSON, OVER_ONE_MIB};

const TYPES: [&str; 13] = [
    "APPLICATION/JSON",
    "application/vnd.api+json",
    "application/json; charset=iso-8859-1",
    "application/json; charset=utf-7",
    "application/json, text/plain",
    "application/octet-stream",
    "multipart/form-data",
    "multipart/form-data; boundary=x",
    "text/plain",
    "text/plain; charset=utf-7",
    FORM,
    NDJSON,
    "",
];
/// `@` stands for an object.
const DOCUMENTS: [&str; 11] = [
    "[@]",
    "[{},@]",
    "[1,@]",
    " \r\n\t@",
    "\u{feff}@",
    "\u{feff} [@]",
    "@ x",
    "{}@",
    "{}\n@",
    "/**/@",
    r#"{"data":@}"#,
];
const OTHER_MEMBERS: [&str; 5] = [r#""a":NaN"#, r#""a":"\ud800""#, r#""a":1e999"#, r#""a":"\\""#, r#""a":"\"}""#];

pub fn body(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Anywhere]);
    let odd = format!("\"{}\"{}{}", odd_key(rng, attempt.guard.field), mostly(rng, ":", 8, &[" :\n"]), attempt.value);
    let mut members = attempt.in_order(odd, format!("\"{}\":{}", attempt.guard.field, attempt.guard.good));
    if one_in(rng, 5) {
        let body = lines(rng, &members);
        let content_type = mostly(rng, NDJSON, 5, &["application/x-ndjson; charset=utf-7", JSON, "text/plain"]);
        return pairs::maybe_compressed(rng, attempt.target(), content_type, body.into_bytes());
    }
    if one_in(rng, 8) {
        members.insert(0, pick(rng, &OTHER_MEMBERS).to_owned());
    }
    let mut text = mostly(rng, "@", 4, &DOCUMENTS).replace('@', &format!("{{{}}}", members.join(",")));
    if one_in(rng, 25) {
        text.insert_str(0, &" ".repeat(pick(rng, &[5000, 70_000, OVER_ONE_MIB])));
    }
    let content_type = mostly(rng, JSON, 3, &TYPES);
    let (bytes, charset) = if one_in(rng, 8) { in_wide_encoding(rng, &text) } else { (text.into_bytes(), "") };
    let charset = if content_type.is_empty() { "" } else { pick(rng, &["", charset]) };
    pairs::maybe_compressed(rng, attempt.target(), &format!("{content_type}{charset}"), bytes)
}

fn odd_key(rng: &mut Rng, name: &str) -> String {
    match rng.u8(..12) {
        0..3 => with_one_changed(rng, name, |char| format!("\\u{:04X}", u32::from(char))),
        3 => pairs::odd_name(rng, name).replace("%2B", "+"),
        4 => name.to_uppercase(),
        _ => name.to_owned(),
    }
}

fn lines(rng: &mut Rng, members: &[String]) -> String {
    let mut lines: Vec<_> = members.iter().map(|member| format!("{{{member}}}")).collect();
    let last = lines.len() - 1;
    lines[last] = mostly(rng, "@", 4, &DOCUMENTS).replace('@', &lines[last]);
    if one_in(rng, 6) {
        let padding = format!("{{\"pad\":\"{}\"}}", "x".repeat(OVER_ONE_MIB / 4));
        lines.splice(last..last, vec![padding; 4]);
    }
    lines.join(mostly(rng, "\n", 3, &["\r\n", "\r", "\n\n", "", "\n\u{1e}", "\nnot json\n"])) + pick(rng, &["\n", ""])
}

/// The bytes, and the parameter that names their encoding. Python detects it without one.
fn in_wide_encoding(rng: &mut Rng, text: &str) -> (Vec<u8>, &'static str) {
    let text = format!("{}{text}", pick(rng, &["", "\u{feff}"]));
    match rng.u8(..4) {
        0 => (text.encode_utf16().flat_map(u16::to_le_bytes).collect(), "; charset=utf-16le"),
        1 => (text.encode_utf16().flat_map(u16::to_be_bytes).collect(), "; charset=utf-16be"),
        2 => (text.chars().flat_map(|char| u32::from(char).to_le_bytes()).collect(), "; charset=utf-32le"),
        _ => (text.chars().flat_map(|char| u32::from(char).to_be_bytes()).collect(), "; charset=utf-32be"),
    }
}
