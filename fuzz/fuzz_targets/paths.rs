//! No path that passes as public can be read by a backend as a guarded one, and no rewrite leaves its backend.
#![no_main]

use std::sync::LazyLock;

use api_gateway::internals::Policy;
use percent_encoding::percent_decode;

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let file = r#"{ "backends": { "app": "http://app" }, "defaults": { "backend": "app" },
        "/**": { "public": true }, "/a/**": {}, "/b/{id}/c": {}, "/c/{id}:x": {},
        "/r/{id}.j/{*rest}": { "public": true, "rewrite": "/{id}/{*rest}" } }"#;
    Policy::load(file.as_bytes()).unwrap()
});

/// The segments that a backend sees if it takes the steps chosen by the bits of `steps`.
fn reading(path: &str, steps: u8) -> Vec<Vec<u8>> {
    let decode = |bytes: &[u8]| percent_decode(bytes).collect::<Vec<u8>>();
    let (drops_parameters, splits_on_encoded, merges) = (steps & 1 != 0, steps & 2 != 0, steps & 4 != 0);
    let raw = path[1..].split('/').map(|segment| segment.split(|c| drops_parameters && c == ';').next().unwrap());
    let mut segments: Vec<_> = raw.map(|segment| decode(segment.as_bytes())).collect();
    if splits_on_encoded {
        segments = segments.join(&b'/').split(|byte| *byte == b'/').map(<[u8]>::to_vec).collect();
    }
    segments.retain(|segment| !(merges && segment.is_empty()));
    segments.pop_if(|last| last.is_empty());
    segments
}

libfuzzer_sys::fuzz_target!(|path: &str| {
    if let Some(forwarded) = POLICY.rewritten(path) {
        assert!(!forwarded.starts_with("//") && !forwarded.starts_with("/\\"), "host: {path:?}");
        let mut segments = (0..8).flat_map(|steps| reading(&forwarded, steps));
        assert!(!segments.any(|segment| segment == b"." || segment == b".."), "dots: {path:?}");
    }
    if POLICY.pattern_for(path) == Some("/**") {
        for segments in (0..8).map(|steps| reading(path, steps)) {
            let segments: Vec<&[u8]> = segments.iter().map(Vec::as_slice).collect();
            assert!(
                !matches!(segments[..], [b"a", ..] | [b"b", [_, ..], b"c"] | [b"c", [_, .., b':', b'x']]),
                "guarded: {path:?}"
            );
            assert!(!segments.iter().any(|segment| matches!(*segment, b"." | b"..")), "dots: {path:?}");
        }
    }
});
