//! Any bytes, as JSON or YAML, with their patterns, rewrites, units and variables, load
//! and can be searched for warnings, or get a message with a place in it.
#![no_main]

use api_gateway::internals::Policy;

libfuzzer_sys::fuzz_target!(|document: &[u8]| {
    match Policy::load(document) {
        Ok(policy) => drop(policy.pattern_for("/users/1.json")),
        Err(message) => assert!(message.to_string().starts_with("route file:"), "{message}"),
    }
});
