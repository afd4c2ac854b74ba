//! Exact decimal numbers. Floats would make neighbouring 64-bit ids equal.

use std::cmp::Ordering;

/// Longer numbers are not compared, so a condition on one fails.
const MAX_LENGTH: usize = 400;

/// `sign × 0.digits × 10^exponent`, with no zero at either end of `digits`.
#[derive(Debug, PartialEq, Eq)]
pub struct Decimal {
    sign: i8,
    exponent: i64,
    digits: Vec<u8>,
}

impl Decimal {
    /// Reads a JSON number; leading zeros are allowed.
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > MAX_LENGTH {
            return None;
        }
        let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
        let all_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !all_digits(whole) || !all_digits(fraction) {
            return None;
        }
        let joined = [whole, fraction].concat();
        let significant = joined.trim_start_matches('0');
        let exponent = i64::from(exponent) + significant.len() as i64 - fraction.len() as i64;
        let digits = significant.trim_end_matches('0').as_bytes().to_vec();
        let (sign, exponent) = if digits.is_empty() { (0, 0) } else { (sign, exponent) };
        Some(Self { sign, exponent, digits })
    }

    pub fn is_whole(&self) -> bool {
        self.exponent >= self.digits.len() as i64
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let size = (self.exponent, &self.digits).cmp(&(other.exponent, &other.digits));
        self.sign.cmp(&other.sign).then(if self.sign < 0 { size.reverse() } else { size })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal;

    #[test]
    fn orders_exactly() {
        let ascending = [
            "-1e3",
            "-2.5",
            "-0.01",
            "0",
            "1e-9",
            "0.1",
            "7",
            "7.000000000000000001",
            "100",
            "9007199254740992",
            "9007199254740993",
            "1e400",
        ];
        let numbers = ascending.map(|text| Decimal::parse(text).unwrap());
        assert!(numbers.windows(2).all(|pair| pair[0] < pair[1]));
    }

    #[test]
    fn spellings_of_one_number_are_equal() {
        for text in ["7.0", "07", "0.7e1", "700E-2"] {
            assert_eq!(Decimal::parse(text), Decimal::parse("7"), "{text}");
        }
        assert_eq!(Decimal::parse("-0.0"), Decimal::parse("0"));
    }

    #[test]
    fn other_text_is_no_number() {
        for text in ["", "-", "NaN", "inf", "0x10", "1.", ".5", "1e", " 1", "1_000", "1e99999999999"] {
            assert_eq!(Decimal::parse(text), None, "{text}");
        }
    }
}
