//! Whatever spec is imported gives a route file that loads.
#![no_main]

use api_gateway::internals::{Policy, imported};

libfuzzer_sys::fuzz_target!(|spec: &[u8]| {
    if let Some(file) = imported(spec) {
        assert!(Policy::load(file.as_bytes()).is_ok(), "{file}");
    }
});
