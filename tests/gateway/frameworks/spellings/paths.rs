//! Spellings of paths.

use super::*;

/// Guarded routes under the public catch-all, and public ones under a guarded catch-all.
const PATHS: [&str; 7] = [
    "/admin/secret",
    "/v2/audit-log",
    "/staff/payroll",
    "/staff/2fa",
    "/staff/price-list",
    "/staff/docs/intro",
    "/notes/1",
];
const SLASHES: [&str; 14] =
    ["//", "///", "%2F", "%2f", "%252F", "\\", "%5C", "/./", "/x/../", "/x/%2e%2e/", ";v=1/", "/;/", "%20/", "%0A/"];
const ENDINGS: [&str; 18] = [
    "/", "//", "%20", "%0A", "%0D%0A", "%09", "%00", "%C2%A0", ";v=1", "%3Bv=1", ".json", ".", "%2F", "\\", "#",
    "%23x", "%3Fx", "/more",
];
const OPENINGS: [&str; 6] = ["/", "//gateway.test", "/%2F", "/;", "/about/..", "http://gateway.test"];

pub fn route(rng: &mut Rng) -> Request {
    let path = pick(rng, &PATHS);
    let method = if path.starts_with("/notes") { "DELETE" } else { mostly(rng, "GET", 5, &["HEAD", "POST"]) };
    Request::new(method, respelled(rng, path.to_owned()))
}

pub fn parameter(rng: &mut Rng) -> Request {
    let attempt = Attempt::new(rng, &[Place::Anywhere]);
    let path = format!("/{}/{}{}", attempt.guard.route, escaped(&attempt.text()), pick(rng, &["", "/history"]));
    let query = if attempt.decoy == Decoy::Nowhere { String::new() } else { format!("?{}", attempt.good_pair()) };
    Request::new("GET", respelled(rng, path) + &query)
}

fn respelled(rng: &mut Rng, mut path: String) -> String {
    for _ in 0..pick(rng, &[0, 1, 1, 1, 2]) {
        let Some(rest) = path.strip_prefix('/') else { break };
        path = match rng.u8(..8) {
            0 => path.to_uppercase(),
            1 => with_one_changed(rng, &path, |char| char.to_uppercase().to_string()),
            2 => format!("/{}", with_one_escaped(rng, rest)),
            3 => path.replacen('-', "%2D", 1),
            4 => {
                let slashes: Vec<_> = path.match_indices('/').map(|(at, _)| at).collect();
                let at = pick(rng, &slashes);
                format!("{}{}{}", &path[..at.max(1)], pick(rng, &SLASHES), &path[at + 1..])
            }
            5 => format!("{}{path}", pick(rng, &OPENINGS)),
            _ => path + pick(rng, &ENDINGS),
        };
    }
    path
}
