//! Any bytes load, or get a message with a place in it.
#![no_main]

use api_gateway::internals::Policy;

libfuzzer_sys::fuzz_target!(|document: &[u8]| {
    match Policy::load(document) {
        Ok(policy) => drop(policy.pattern_for("/users/1")),
        Err(message) => assert!(message.starts_with("routes.json:"), "{message}"),
    }
});
