//! Spellings of queries and URL-encoded forms.

use std::io::Write;

use super::*;
use crate::frameworks::request::FORM;

/// `@` stands for the field's name.
const NAMES: [&str; 18] = [
    "@[]",
    "@[0]",
    "@[1]",
    "@[$ne]",
    "@%5B%5D",
    "@%5b0%5d",
    "[@]",
    "[@]x",
    "[@][]",
    "%5B@%5D",
    "@[",
    "@]",
    "@[]x",
    "@.x",
    "+@",
    "@%00",
    "?@",
    "%EF%BB%BF@",
];
const SEPARATORS: [&str; 6] = [";", "&&", "&amp;", "%26", "?", "#"];
const FORM_TYPES: [&str; 12] = [
    "APPLICATION/X-WWW-FORM-URLENCODED",
    "application/x-www-form-urlencoded;",
    "application/x-www-form-urlencoded ; charset=\"utf-8\"",
    "application/x-www-form-urlencoded; charset=iso-8859-1",
    "application/x-www-form-urlencoded; charset=utf-16",
    "application/x-www-form-urlencoded; charset=utf-7",
    "application/x-www-form-urlencoded; charset=cp037",
    "application/x-www-form-urlencoded, text/plain",
    "application/x-www-form-urlencoded; x=application/json",
    "text/plain; x=application/x-www-form-urlencoded",
    "text/plain",
    "",
];

pub fn query(rng: &mut Rng) -> Request {
    let mut attempt = Attempt::new(rng, &[Place::Anywhere, Place::Query]);
    if attempt.decoy == Decoy::InQuery {
        attempt.decoy = Decoy::Before;
    }
    let request = Request::new("GET", format!("/{}?{}", attempt.guard.route, pairs(rng, &attempt)));
    match rng.u8(..12) {
        // Django decodes even the query by the body's charset.
        0 => request.header("Content-Type", pick(rng, &["text/plain; charset=utf-7", "text/plain; charset=utf-16"])),
        _ => request,
    }
}

pub fn form(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Anywhere]);
    let opening = mostly(rng, "", 10, &["\u{feff}", "{}&", "{\"a\":\"&", "\r\n", " "]);
    let body = format!("{opening}{}{}", pairs(rng, &attempt), mostly(rng, "", 15, &["\r\n", "&\"}", "&"]));
    as_form(rng, attempt.target(), body)
}

pub fn as_form(rng: &mut Rng, target: String, body: String) -> Request {
    let content_type = mostly(rng, FORM, 5, &FORM_TYPES);
    maybe_compressed(rng, target, content_type, body.into_bytes())
}

pub fn maybe_compressed(rng: &mut Rng, target: String, content_type: &str, body: Vec<u8>) -> Request {
    if !one_in(rng, 20) {
        return with_body(rng, target, content_type, body);
    }
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(&body).unwrap();
    with_body(rng, target, content_type, encoder.finish().unwrap())
        .header("Content-Encoding", pick(rng, &["gzip", "GZIP"]))
}

pub fn odd_name(rng: &mut Rng, name: &str) -> String {
    match rng.u8(..8) {
        0 | 1 => pick(rng, &NAMES).replace('@', name),
        2 => with_one_escaped(rng, name),
        3 if one_in(rng, 2) => name.to_uppercase(),
        // The first letter in UTF-7.
        3 => {
            let unit = base64::Engine::encode(&base64::prelude::BASE64_STANDARD_NO_PAD, [0, name.as_bytes()[0]]);
            format!("%2B{unit}-{}", &name[1..])
        }
        _ => name.to_owned(),
    }
}

/// About as many parameters as Node.js reads, so that what follows falls on either side of its limit.
pub fn many_parameters(rng: &mut Rng) -> String {
    pick(rng, &["a=&", "a&", "&"]).repeat(rng.usize(998..=1001))
}

fn pairs(rng: &mut Rng, attempt: &Attempt) -> String {
    let value = match (escaped(&attempt.text()), rng.u8(..12)) {
        (value, 0) => with_one_escaped(rng, &value),
        (value, 1) => value + pick(rng, &["+", "%", "%ff", "=", "]=x", ";x=1"]),
        (value, _) => value,
    };
    let padding = if one_in(rng, 8) { many_parameters(rng) } else { String::new() };
    let equals = mostly(rng, "=", 20, &["%3D", "==", "&"]);
    let odd = format!("{padding}{}{equals}{value}", odd_name(rng, attempt.guard.field));
    let mut items = attempt.in_order(odd, attempt.good_pair());
    if one_in(rng, 4) {
        items.insert(0, "page=2".to_owned());
    }
    items.join(mostly(rng, "&", 4, &SEPARATORS))
}
