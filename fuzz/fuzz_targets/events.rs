//! Other instances read an announcement as the event that it was made from.
#![no_main]

use api_gateway::internals::announcement;

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    if let Some(told) = announcement(message) {
        assert_eq!(announcement(told.as_bytes()), Some(told));
    }
});
