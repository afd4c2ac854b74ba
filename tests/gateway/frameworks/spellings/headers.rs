//! Spellings of headers that a rule reads or sets.

use super::*;

pub fn field(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Header]);
    let name = attempt.guard.field;
    let odd_name = match rng.u8(..6) {
        0 => name.replace('-', "_"),
        1 => name.replacen('-', "_", 1).to_lowercase(),
        2 => name.replace('-', "."),
        3 => name.to_uppercase(),
        _ => name.to_owned(),
    };
    let odd_name = odd_name + mostly(rng, "", 20, &[" ", "\t"]);
    let value = mostly(rng, "@", 6, &["\t@ ", "\"@\"", "@,", "\r\n @", "@\u{a0}"]).replace('@', &attempt.text());
    let mut request = Request::new("GET", format!("/{}", attempt.guard.route));
    request.headers = attempt.in_order((odd_name, value), (name.to_owned(), as_text(attempt.guard.good)));
    // A proxy drops the headers that `Connection` names.
    if one_in(rng, 8) { request.header("Connection", name) } else { request }
}
