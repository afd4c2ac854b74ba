//! The time as text, formatted once a second rather than once a request.

use std::{
    cell::Cell,
    io::Write,
    time::{SystemTime, UNIX_EPOCH},
};

use jiff::Timestamp;

/// Such as `2026-01-31T08:00:00`, in UTC.
pub fn to_the_second(time: SystemTime) -> [u8; 19] {
    thread_local!(static LATEST: Cell<(u64, [u8; 19])> = const { Cell::new((0, *b"1970-01-01T00:00:00")) });
    let second = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let (latest, mut text) = LATEST.get();
    if latest != second {
        let time = Timestamp::try_from(time).unwrap_or_default();
        write!(&mut text[..], "{}", time.strftime("%Y-%m-%dT%H:%M:%S")).ok();
        LATEST.set((second, text));
    }
    text
}

/// Such as `2026-01-31T08:00:00.000Z`.
pub fn to_the_millisecond(time: SystemTime) -> String {
    format!("{:.3}", Timestamp::try_from(time).unwrap_or_default())
}

/// Such as `2026-01-31T08:00:00.000000Z`. The width is fixed, so the texts sort as the times do.
pub fn to_the_microsecond(time: SystemTime) -> String {
    format!("{:.6}", Timestamp::try_from(time).unwrap_or_default())
}
