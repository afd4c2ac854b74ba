//! The kinds of field that hold a time or a size: a number in the field's own unit, or text with a unit.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Kind, Scalar, Words};
use crate::config::route_file::reader::{Node, Reader};
use crate::config::route_file::table::Declaration;
use crate::config::units;

/// Up to a week. Longer durations are slips, and could overflow a clock.
const MILLIS: RangeInclusive<u64> = 1..=7 * 24 * 3_600_000;
const BYTES: RangeInclusive<u64> = 0..=1 << 50;

/// A whole number of `unit`, within bounds.
#[derive(Clone, Copy)]
pub struct Time {
    unit: Duration,
    unit_name: Words,
    min: u64,
    max: u64,
}

pub const fn millis(name: Words, description: Words) -> Declaration<Time> {
    millis_within(name, description, MILLIS)
}

pub const fn millis_within(name: Words, description: Words, range: RangeInclusive<u64>) -> Declaration<Time> {
    let (min, max) = (*range.start(), *range.end());
    Declaration::new(name, description, Time { unit: Duration::from_millis(1), unit_name: "milliseconds", min, max })
}

pub const fn seconds(name: Words, description: Words) -> Declaration<Time> {
    let max = u32::MAX as u64;
    Declaration::new(name, description, Time { unit: Duration::from_secs(1), unit_name: "seconds", min: 0, max })
}

impl Kind for Time {
    fn schema(&self, description: &str) -> Value {
        let description = format!("{description} In {}, or with a unit, as in 3s or 2m.", self.unit_name);
        schema(description, self.min..=self.max, units::time_pattern())
    }
}

impl Scalar for Time {
    type Value = Duration;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<Duration> {
        let in_units = |text: &str| {
            let (time, unit) = (units::time(text)?.as_nanos(), self.unit.as_nanos());
            u64::try_from(time / unit).ok().filter(|_| time % unit == 0)
        };
        let (what, example) =
            (format!("{label} in {}", self.unit_name), "`3s` or `2m`; the units are ms, s, m, h and d");
        let count = read(reader, node, &what, self.min..=self.max, in_units, example)?;
        Some(self.unit * u32::try_from(count).ok()?)
    }

    fn written(&self, value: Duration) -> Value {
        ((value.as_nanos() / self.unit.as_nanos()) as u64).into()
    }
}

/// A number of bytes.
#[derive(Clone, Copy)]
pub struct Size;

pub const fn size(name: Words, description: Words) -> Declaration<Size> {
    Declaration::new(name, description, Size)
}

impl Kind for Size {
    fn schema(&self, description: &str) -> Value {
        schema(format!("{description} In bytes, or with a unit, as in 10MiB."), BYTES, units::size_pattern())
    }
}

impl Scalar for Size {
    type Value = u64;

    fn read(&self, reader: &mut Reader, node: &Node, label: &str) -> Option<u64> {
        let example = "`10MiB`; the units are B, KiB, MiB, GiB and TiB, or kB, MB, GB and TB for powers of ten";
        read(reader, node, label, BYTES, units::size, example)
    }

    fn written(&self, value: u64) -> Value {
        value.into()
    }
}

/// The bounds hold for a number, and the pattern for text.
fn schema(description: String, range: RangeInclusive<u64>, pattern: String) -> Value {
    json!({
        "description": description,
        "type": ["integer", "string"],
        "minimum": range.start(),
        "maximum": range.end(),
        "pattern": pattern,
    })
}

fn read(
    reader: &mut Reader,
    node: &Node,
    what: &str,
    range: RangeInclusive<u64>,
    with_unit: impl Fn(&str) -> Option<u64>,
    example: &str,
) -> Option<u64> {
    let Node::StringLit(text) = node else { return reader.integer(Some(node), what, range) };
    with_unit(&text.value).filter(|count| range.contains(count)).or_else(|| {
        let (min, max) = range.into_inner();
        let expected = format!("expected {what} as a whole number from {min} to {max}");
        reader.reject(node, format!("{expected}, or as much with a unit, such as {example}"))
    })
}
