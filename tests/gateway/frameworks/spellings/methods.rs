//! Spellings of a POST that asks to be taken for a DELETE.

use super::*;
use crate::frameworks::request::OVER_ONE_MIB;

const HEADERS: [&str; 3] = ["X-HTTP-Method-Override", "x-http-method-override", "X_HTTP_Method_Override"];

pub fn overridden(rng: &mut Rng) -> Request {
    let target = mostly(rng, "/notes/1", 8, &["/notes/1/", "/NOTES/1", "/notes/a%2Fb", "/notes/1;v=1"]).to_owned();
    let method = pick(rng, &["DELETE", "DELETE", "delete", "dElEtE", "%44ELETE", "DELETE+", "PUT"]);
    let pair = format!("{}={method}", pairs::odd_name(rng, "_method"));
    let before = match rng.u8(..8) {
        0 => pairs::many_parameters(rng),
        1 => pick(rng, &["_method=POST&", "_method=&", "_method=PUT&", "text=a;", "\u{feff}", "{}&"]).to_owned(),
        _ => String::new(),
    };
    let fields = format!("{before}{pair}{}", mostly(rng, "", 4, &["&_method=POST", "&_method=PUT", "&text=a", "&"]));
    match rng.u8(..20) {
        0 => Request::new("POST", target).header(pick(rng, &HEADERS), "DELETE"),
        1 => pairs::as_form(rng, target, format!("text={}&{fields}", "x".repeat(OVER_ONE_MIB))),
        2..7 => multipart::with_field(rng, target, "_method", "DELETE"),
        7..12 => {
            let content_type = mostly(rng, "", 6, &["text/plain; charset=utf-7"]);
            Request::new("POST", format!("{target}?{}", fields.replace('\u{feff}', ""))).body(content_type, "")
        }
        _ => pairs::as_form(rng, target, fields),
    }
}
