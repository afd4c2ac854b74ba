//! The id that follows a request through logs, backends and its reply.

use std::{
    cell::RefCell,
    hash::{BuildHasher, RandomState},
};

use bytes::BytesMut;
use fastrand::Rng;
use http::{HeaderMap, HeaderName, HeaderValue};

pub const TRACE_ID: HeaderName = HeaderName::from_static("x-trace-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const MAX_LENGTH: usize = 128;
const UUID_LENGTH: usize = 36;
/// New ids are cut from one allocation, this many at a time.
const IDS_PER_BLOCK: usize = 16;

/// The client's own if well formed, else that of `traceparent`, else a new UUID. None needs escaping.
pub fn trace_id(headers: &HeaderMap) -> HeaderValue {
    let own = headers.get(TRACE_ID).filter(|id| is_well_formed(id.as_bytes())).cloned();
    own.or_else(|| of_traceparent(headers.get(TRACEPARENT)?.as_bytes())).unwrap_or_else(uuid)
}

fn is_well_formed(id: &[u8]) -> bool {
    (1..=MAX_LENGTH).contains(&id.len())
        && id.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-'))
}

fn of_traceparent(value: &[u8]) -> Option<HeaderValue> {
    let mut fields = value.split(|byte| *byte == b'-');
    let mut hex = |length: usize| {
        let is_hex = |field: &&[u8]| field.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        fields.next().filter(|field| field.len() == length).filter(is_hex)
    };
    let (version, trace, parent, _flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    let is_zero = |id: &[u8]| id.iter().all(|digit| *digit == b'0');
    // Only later versions may have more fields.
    let is_valid = version != b"ff" && (version != b"00" || fields.next().is_none());
    (is_valid && !is_zero(trace) && !is_zero(parent)).then(|| HeaderValue::from_bytes(trace).ok())?
}

fn uuid() -> HeaderValue {
    thread_local! {
        // Two generators, since one has too few states to keep a fleet's ids apart.
        static MINT: RefCell<([Rng; 2], BytesMut)> =
            RefCell::new(([0, 1].map(|half| Rng::with_seed(RandomState::new().hash_one(half))), BytesMut::new()));
    }
    MINT.with_borrow_mut(|([high, low], block)| {
        let (high, low) = (high.u64(..) & !0xf000 | 0x4000, low.u64(..) >> 2 | 1 << 63);
        let mut digits = [0; 32];
        hex::encode_to_slice((u128::from(high) << 64 | u128::from(low)).to_be_bytes(), &mut digits).ok();
        let mut text = [b'-'; UUID_LENGTH];
        for (dashes, group) in [0..8, 8..12, 12..16, 16..20, 20..32].into_iter().enumerate() {
            text[group.start + dashes..group.end + dashes].copy_from_slice(&digits[group]);
        }
        if block.capacity() < UUID_LENGTH {
            *block = BytesMut::with_capacity(UUID_LENGTH * IDS_PER_BLOCK);
        }
        block.extend_from_slice(&text);
        HeaderValue::from_maybe_shared(block.split().freeze()).unwrap_or(HeaderValue::from_static("-"))
    })
}
