//! Whole numbers as header values. A reply has several, and most are small enough to need no allocation.

use std::{cell::RefCell, time::Duration};

use http::HeaderValue;

const WIDTH: usize = 4;
const COUNT: usize = 10_usize.pow(WIDTH as u32);

/// `0000`, `0001` and so on, one after another.
static NUMBERS: &str = {
    static DIGITS: [u8; COUNT * WIDTH] = {
        let (mut digits, mut at) = ([0; COUNT * WIDTH], 0);
        while at < digits.len() {
            let place = 10_usize.pow((WIDTH - 1 - at % WIDTH) as u32);
            digits[at] = b'0' + (at / WIDTH / place % 10) as u8;
            at += 1;
        }
        digits
    };
    match str::from_utf8(&DIGITS) {
        Ok(text) => text,
        Err(_) => panic!("digits are UTF-8"),
    }
};

pub fn header_number(number: u64) -> HeaderValue {
    if number >= COUNT as u64 {
        return recent(number);
    }
    let (end, length) = ((number as usize + 1) * WIDTH, number.max(1).ilog10() as usize + 1);
    HeaderValue::from_static(&NUMBERS[end - length..end])
}

/// Large numbers repeat too, above all the second at which a limit resets.
fn recent(number: u64) -> HeaderValue {
    const KEPT: usize = 8;
    thread_local!(static RECENT: RefCell<[Option<(u64, HeaderValue)>; KEPT]> = RefCell::default());
    RECENT.with_borrow_mut(|recent| match &mut recent[number as usize % KEPT] {
        Some((kept, value)) if *kept == number => value.clone(),
        other => other.insert((number, number.into())).1.clone(),
    })
}

/// A wait as `Retry-After` gives it: rounded up, and never 0, which would invite a retry at once.
pub fn retry_seconds(wait: Duration) -> u32 {
    (wait.as_secs_f64().ceil() as u32).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_is_written_in_decimal() {
        for number in (0..=COUNT as u64 + 1).chain([u64::MAX]) {
            assert_eq!(header_number(number), number.to_string());
        }
    }
}
