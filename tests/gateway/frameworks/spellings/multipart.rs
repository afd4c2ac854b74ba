//! Spellings of `multipart/form-data`. The boundary is `B`, and `@` stands for a field's name.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;
use crate::frameworks::request::OVER_ONE_MIB;

const TYPE: &str = "multipart/form-data; boundary=B";
const TYPES: [&str; 16] = [
    "multipart/form-data; boundary=\"B\"",
    "MULTIPART/FORM-DATA;BOUNDARY=B",
    "multipart/form-data; boundary=A; boundary=B",
    "multipart/form-data; boundary=B; boundary=A",
    "multipart/form-data; x=\"; boundary=A\"; boundary=B",
    "multipart/form-data; xboundary=A; boundary=B",
    "multipart/form-data; boundary=A; boundary*=utf-8''B",
    "multipart/form-data; boundary=A; boundary*0=B",
    "multipart/form-data; boundary = B",
    "multipart/form-data; boundary=\"\\B\"",
    "multipart/form-data; boundary=\"B \"",
    "multipart/form-data; boundary=B,A",
    "multipart/form-data; boundary=B; charset=utf-7",
    "multipart/form-data; charset=utf-16; boundary=B",
    "multipart/mixed; boundary=B",
    "multipart/related; boundary=B",
];
/// What follows `form-data; `.
const PARAMETERS: [&str; 32] = [
    "name=@",
    "NAME=\"@\"",
    "name='@'",
    "name = \"@\"",
    "name=\" @\"",
    "name=\"@ \"",
    "name=\"@",
    "name=\"@\"x",
    "name=\"\\@\"",
    "name=\"<@>\"",
    "name=\"@[]\"",
    "name=\"@[a]\"",
    "name=\"[@]\"",
    "name=\"x\"; name=\"@\"",
    "name=\"@\"; name=\"x\"",
    "name*=utf-8''@",
    "name=\"x\"; name*=utf-8''@",
    "name=\"@\"; name*=utf-8''x",
    "name*0=@",
    "x=\"; name=x\"; name=\"@\"",
    "x=\"\\\"; name=\"@\"",
    "x=\"\\\\\"; name=\"@\"",
    "name=\"x; name=@\"",
    "\r\n name=\"@\"",
    "name=\"@\"; filename=\"\"",
    "name=\"@\"; filename=",
    "name=\"@\"; filename",
    "name=\"@\"; filename=\"a.txt\"",
    "name=\"@\"; filename*=utf-8''a.txt",
    "name=\"@\"; filename=\"a.txt\"; filename=\"\"",
    "name=\"@\"; x=\"; filename=a.txt\"",
    "name=\"@\"; FILENAME=\"a.txt\"",
];
/// `#` stands for the usual `Content-Disposition`.
const HEADS: [&str; 15] = [
    "content-disposition:form-data;name=\"@\"",
    "Content-Disposition : form-data; name=\"@\"",
    "Content-Disposition: attachment; name=\"@\"",
    "Content-Disposition: FORM-DATA; name=\"@\"",
    "Content-Disposition: name=\"@\"",
    " #",
    "#\r\nContent-Disposition: form-data; name=\"x\"",
    "Content-Disposition: form-data; name=\"x\"\r\n#",
    "X-Note: a\n#",
    "X-Note: a\r#",
    "X-Note: a\r\n #",
    "#\r\nContent-Type: application/octet-stream",
    "#\r\nContent-Type: application/json",
    "#\r\nContent-Type: text/plain; charset=utf-16le",
    "#\r\nContent-Length: 1",
];
const DISPOSITION: &str = "Content-Disposition: form-data; name=\"@\"";
const DELIMITERS: [&str; 10] = [
    "\n--B\n",
    "\n--B\r\n",
    "\r\n--B\n",
    "\r--B\r",
    "--B\r\n",
    "\r\n--B \t\r\n",
    "\r\n--Bx\r\n",
    "\r\n --B\r\n",
    "\r\n--B--\r\n--B\r\n",
    "\r\n--B--\r\n",
];

pub fn odd_part(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Anywhere]);
    let odd = odd_field(rng, attempt.guard.field, &attempt.text());
    let parts = attempt.in_order(odd, plain_field(attempt.guard.field, &as_text(attempt.guard.good)));
    with_body(rng, attempt.target(), TYPE, plainly_framed(&parts))
}

pub fn odd_framing(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Anywhere]);
    let field = |text: &str| plain_field(attempt.guard.field, text);
    let parts = attempt.in_order(field(&attempt.text()), field(&as_text(attempt.guard.good)));
    oddly_framed(rng, attempt.target(), parts)
}

pub fn with_field(rng: &mut Rng, target: String, name: &str, text: &str) -> Request {
    if rng.bool() {
        return oddly_framed(rng, target, vec![plain_field(name, text)]);
    }
    let body = plainly_framed(&[odd_field(rng, name, text)]);
    with_body(rng, target, TYPE, body)
}

fn plain_field(name: &str, text: &str) -> String {
    format!("{}\r\n\r\n{text}", DISPOSITION.replace('@', name))
}

fn file(size: usize) -> String {
    format!("Content-Disposition: form-data; name=\"file\"; filename=\"a.bin\"\r\n\r\n{}", "x".repeat(size))
}

fn odd_field(rng: &mut Rng, name: &str, text: &str) -> String {
    let with_header = |header: &str| format!("{DISPOSITION}\r\n{header}");
    let (head, content) = match rng.u8(..16) {
        0 => (with_header("Content-Transfer-Encoding: base64"), BASE64_STANDARD.encode(text)),
        1 => {
            (with_header("Content-Transfer-Encoding: quoted-printable"), with_one_escaped(rng, text).replace('%', "="))
        }
        2 => {
            (with_header("Content-Type: text/plain; charset=utf-16le"), text.chars().flat_map(|c| [c, '\0']).collect())
        }
        3 => (DISPOSITION.replace('@', &pairs::odd_name(rng, name).replace("%2B", "+")), text.to_owned()),
        4..8 => (pick(rng, &HEADS).replace('#', DISPOSITION), text.to_owned()),
        _ => (format!("Content-Disposition: form-data; {}", pick(rng, &PARAMETERS)), text.to_owned()),
    };
    format!("{}\r\n\r\n{content}", head.replace('@', name))
}

fn plainly_framed(parts: &[String]) -> String {
    format!("--B\r\n{}\r\n--B--\r\n", parts.join("\r\n--B\r\n"))
}

fn oddly_framed(rng: &mut Rng, target: String, mut parts: Vec<String>) -> Request {
    let mut content_type = TYPE;
    let last = parts.pop().unwrap();
    // After a large file the gateway is already forwarding.
    parts.push(file(if one_in(rng, 12) { OVER_ONE_MIB } else { 10 }));
    let first = parts.join("\r\n--B\r\n");
    let all = plainly_framed(&[first.clone(), last.clone()]);
    let body = match rng.u8(..12) {
        0..3 => format!("--B\r\n{first}{}{last}\r\n--B--\r\n", pick(rng, &DELIMITERS)),
        3 => format!("{}{last}\r\n{}", pick(rng, &["", "\r\n", "x--B\r\n", "--B--\r\n"]), plainly_framed(&parts)),
        4 => format!("{}{}{last}", plainly_framed(&parts), pick(rng, &["", "\r\n"])),
        5 => all.replace("\r\n", pick(rng, &["\n", "\r"])),
        6 => all.replace("\r\n--B--\r\n", pick(rng, &["", "\r\n", "\r\n--B", "\r\n--B\r\n", "\r\n--B--", "\n--B--"])),
        7 => {
            format!("--B\r\n{first}\r\n--B\r\n{}\r\n--B--\r\n", last.replace("\r\n\r\n", pick(rng, &["\n\n", "\r\n"])))
        }
        8 => format!("{}{all}", pick(rng, &["preamble\r\n", "\r\n", "{}\r\n", "\u{feff}"])),
        9 | 10 => {
            // A whole form for each boundary that the type might be taken to name.
            content_type = pick(rng, &TYPES);
            let other =
                if content_type.contains("=A") { plainly_framed(&parts).replace("--B", "--A") } else { String::new() };
            other + &all
        }
        _ => all,
    };
    with_body(rng, target, content_type, body)
}
