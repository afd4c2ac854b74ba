//! Times and sizes that are written with a unit, such as `250ms`, `1m30s` and `10MiB`.

use std::time::Duration;

const SECOND: u64 = 1_000_000_000;
/// In nanoseconds.
const TIME_UNITS: &[(&str, u64)] =
    &[("ms", SECOND / 1000), ("s", SECOND), ("m", 60 * SECOND), ("h", 3600 * SECOND), ("d", 86_400 * SECOND)];
/// A lone `M` is not among them: nginx means a power of two by it, and Kubernetes a power of ten.
const SIZE_UNITS: &[(&str, u64)] = &[
    ("B", 1),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
    ("TiB", 1 << 40),
    ("kB", 1000),
    ("KB", 1000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("TB", 1_000_000_000_000),
];

/// For a JSON Schema.
pub fn time_pattern() -> String {
    format!("^({})+$", term_pattern(TIME_UNITS))
}

pub fn size_pattern() -> String {
    format!("^{}$", term_pattern(SIZE_UNITS))
}

fn term_pattern(units: &[(&str, u64)]) -> String {
    format!(r"[0-9]+(\.[0-9]+)? ?({})", units.iter().map(|(name, _)| *name).collect::<Vec<_>>().join("|"))
}

pub fn time(text: &str) -> Option<Duration> {
    let (mut nanoseconds, mut rest) = term(text, TIME_UNITS)?;
    while !rest.is_empty() {
        let (more, after) = term(rest, TIME_UNITS)?;
        (nanoseconds, rest) = (nanoseconds.checked_add(more)?, after);
    }
    Some(Duration::from_nanos(nanoseconds))
}

/// In bytes.
pub fn size(text: &str) -> Option<u64> {
    term(text, SIZE_UNITS).filter(|(_, rest)| rest.is_empty()).map(|(bytes, _)| bytes)
}

/// The number and unit that `text` opens with, as a whole count of the smallest unit, and the text after them.
fn term<'t>(text: &'t str, units: &[(&str, u64)]) -> Option<(u64, &'t str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let rest = rest.strip_prefix(' ').unwrap_or(rest);
    let (unit, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
    let (_, factor) = units.iter().find(|(name, _)| *name == unit)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let scale = 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
    let scaled = whole.parse::<u128>().ok()?.checked_mul(scale)?.checked_add(fraction.parse().ok()?)?;
    let total = scaled.checked_mul(u128::from(*factor)).filter(|total| total % scale == 0)?;
    Some(((total / scale).try_into().ok()?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_exactly() {
        for (text, milliseconds) in [
            ("250ms", 250),
            ("3s", 3000),
            ("2m", 120_000),
            ("1.5 h", 5_400_000),
            ("1d", 86_400_000),
            ("1m0.1s", 60_100),
        ] {
            assert_eq!(time(text), Some(Duration::from_millis(milliseconds)), "{text}");
        }
    }

    #[test]
    fn a_size_is_read_exactly() {
        for (text, bytes) in [("10MiB", 10 << 20), ("10MB", 10_000_000), ("0.5 KiB", 512), ("0B", 0)] {
            assert_eq!(size(text), Some(bytes), "{text}");
        }
    }

    #[test]
    fn whatever_could_be_meant_otherwise_is_refused() {
        for text in
            ["", "3", "s", "-3s", "+3s", "3S", "2M", "1.s", ".5s", "1.2.3s", "1e3s", "1,5s", "1m30", "3s ", "999999d"]
        {
            assert_eq!(time(text), None, "{text}");
        }
        for text in ["10", "10M", "10m", "10Mb", "10mib", "0.5B", "1MiB1B", "3s", "99999999999TiB"] {
            assert_eq!(size(text), None, "{text}");
        }
    }
}
