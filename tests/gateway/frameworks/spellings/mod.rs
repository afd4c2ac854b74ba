//! Generated requests. Each has one or two oddities, since one with many is simply refused.

mod headers;
mod json;
mod known;
mod methods;
mod multipart;
mod pairs;
mod paths;

use fastrand::Rng;

use super::request::Request;
use super::rules::{GUARDS, Guard, Place, as_text};

type Generator = fn(&mut Rng) -> Request;

pub const FAMILIES: [(&str, Generator); 9] = [
    ("route", paths::route),
    ("path", paths::parameter),
    ("query", pairs::query),
    ("form", pairs::form),
    ("method", methods::overridden),
    ("header", headers::field),
    ("multipart part", multipart::odd_part),
    ("multipart framing", multipart::odd_framing),
    ("json", json::body),
];

/// The known requests and `count` new ones, each with the name of its family.
pub fn generate(seed: u64, count: usize) -> Vec<(&'static str, Request)> {
    let mut rng = Rng::with_seed(seed);
    let new = FAMILIES.iter().cycle().take(count).map(|(name, generator)| (*name, generator(&mut rng)));
    known::requests().into_iter().map(|request| ("known", request)).chain(new).collect()
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn one_in(rng: &mut Rng, count: u32) -> bool {
    rng.u32(..count) == 0
}

/// `usual`, or one time in `count` one of `odd`.
fn mostly<'a>(rng: &mut Rng, usual: &'a str, count: u32, odd: &[&'a str]) -> &'a str {
    if one_in(rng, count) { pick(rng, odd) } else { usual }
}

fn escaped(text: &str) -> String {
    let byte = |byte: u8| match byte {
        b'-' | b'.' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    text.bytes().map(byte).collect()
}

/// Rewrites one character of `text`.
fn with_one_changed(rng: &mut Rng, text: &str, change: impl Fn(char) -> String) -> String {
    let at = rng.usize(..text.chars().count().max(1));
    text.chars().enumerate().map(|(index, char)| if index == at { change(char) } else { char.to_string() }).collect()
}

fn with_one_escaped(rng: &mut Rng, text: &str) -> String {
    with_one_changed(rng, text, |char| format!("%{:02x}", u32::from(char)))
}

/// Where a plainly written good value goes, beside the oddly written one.
#[derive(Clone, Copy, PartialEq)]
enum Decoy {
    Nowhere,
    Before,
    After,
    InQuery,
}

/// A field to write oddly: a bad value for the gateway to miss, or a good one for the app to miss.
struct Attempt {
    guard: &'static Guard,
    /// As JSON.
    value: &'static str,
    decoy: Decoy,
}

impl Attempt {
    fn new(rng: &mut Rng, places: &[Place]) -> Self {
        let guards: Vec<_> = GUARDS.iter().filter(|guard| places.contains(&guard.place)).collect();
        let guard = pick(rng, &guards);
        if one_in(rng, 4) {
            return Self { guard, value: guard.good, decoy: Decoy::Nowhere };
        }
        let value = mostly(rng, guard.bad[0], 2, guard.bad);
        Self { guard, value, decoy: pick(rng, &[Decoy::Nowhere, Decoy::Before, Decoy::After, Decoy::InQuery]) }
    }

    fn text(&self) -> String {
        as_text(self.value)
    }

    fn good_pair(&self) -> String {
        format!("{}={}", self.guard.field, as_text(self.guard.good))
    }

    fn target(&self) -> String {
        let query = if self.decoy == Decoy::InQuery { format!("?{}", self.good_pair()) } else { String::new() };
        format!("/{}{query}", self.guard.route)
    }

    /// The odd item, with the good one on the side that was chosen.
    fn in_order<T>(&self, odd: T, good: T) -> Vec<T> {
        match self.decoy {
            Decoy::Before => vec![good, odd],
            Decoy::After => vec![odd, good],
            Decoy::Nowhere | Decoy::InQuery => vec![odd],
        }
    }
}

/// Mostly a plain POST. Sometimes it has another method, goes in chunks or has a second type.
fn with_body(rng: &mut Rng, target: String, content_type: &str, body: impl Into<Vec<u8>>) -> Request {
    let method = mostly(rng, "POST", 8, &["GET", "HEAD", "PUT", "PATCH", "DELETE"]);
    let mut request = Request::new(method, target).body(content_type, body);
    if one_in(rng, 25) {
        let other = pick(rng, &["text/plain", "application/json", "application/x-www-form-urlencoded"]);
        request.headers.insert(rng.usize(..=request.headers.len()), ("Content-Type".to_owned(), other.to_owned()));
    }
    let least = request.body.len() / 200;
    if one_in(rng, 8) { request.chunked(least + rng.usize(1..40)) } else { request }
}
