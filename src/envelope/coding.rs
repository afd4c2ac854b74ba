//! Chooses the content coding of a reply from the client's `Accept-Encoding`.

use http::HeaderValue;

use crate::header_list::line_members;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Coding {
    Gzip,
    Brotli,
    Zstd,
}

/// Among equal weights, the later wins. `None` is `identity`.
const CHOICES: [Option<Coding>; 4] = [None, Some(Coding::Gzip), Some(Coding::Brotli), Some(Coding::Zstd)];

impl Coding {
    /// `None` leaves the reply as it is. So does a client that accepts nothing, since the backend has acted by now.
    pub fn preferred(accepted: &HeaderValue) -> Option<Self> {
        const NAMES: [&[&str]; 5] = [&["identity"], &["gzip", "x-gzip"], &["br"], &["zstd"], &["*"]];
        let mut weights = [None; NAMES.len()];
        for member in line_members(accepted) {
            let mut parts = member.splitn(2, |byte| *byte == b';').map(<[u8]>::trim_ascii);
            let name = parts.next().unwrap_or_default();
            let is_named = |names: &&[&str]| names.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(name));
            if let Some(index) = NAMES.iter().position(is_named) {
                weights[index] = weights[index].max(parts.next().map_or(Some(1000), thousandths));
            }
        }
        let [named @ .., of_others] = weights;
        let weighed = CHOICES.into_iter().zip(named.map(|weight| weight.or(of_others).unwrap_or(0)));
        weighed.filter(|(_, weight)| *weight > 0).max_by_key(|(_, weight)| *weight)?.0
    }

    pub fn name(self) -> HeaderValue {
        match self {
            Self::Gzip => const { HeaderValue::from_static("gzip") },
            Self::Brotli => const { HeaderValue::from_static("br") },
            Self::Zstd => const { HeaderValue::from_static("zstd") },
        }
    }
}

/// A weight such as `q=0.8`. `None` if it is malformed.
fn thousandths(parameter: &[u8]) -> Option<u16> {
    let (whole, fraction) = match parameter {
        [b'q' | b'Q', b'=', whole] => (whole, &[][..]),
        [b'q' | b'Q', b'=', whole, b'.', fraction @ ..] if fraction.len() <= 3 => (whole, fraction),
        _ => return None,
    };
    let mut digits = [whole].into_iter().chain(fraction).zip([1000, 100, 10, 1]);
    let add = |sum, (digit, place): (&u8, u16)| digit.is_ascii_digit().then(|| sum + u16::from(digit - b'0') * place);
    digits.try_fold(0, add).filter(|weight| *weight <= 1000)
}

#[cfg(test)]
mod tests {
    use super::{Coding::*, *};

    #[test]
    fn the_heaviest_coding_wins() {
        for (accepted, expected) in [
            ("gzip, deflate, br, zstd", Some(Zstd)),
            ("gzip, deflate, br", Some(Brotli)),
            ("X-GZIP", Some(Gzip)),
            ("zstd;q=0.5, br ; Q=0.501, gzip;q=0.05", Some(Brotli)),
            ("zstd;q=0, gzip;q=1.", Some(Gzip)),
            ("gzip;q=0.9, identity", None),
            ("*", Some(Zstd)),
            ("*;q=0.1, gzip", Some(Gzip)),
            ("*, zstd;q=0, br;q=0.000", Some(Gzip)),
            ("zstd;q=1.001, br;q=0.1234, gzip;q=9.999, gzip;level=1, gzip;q=x", None),
            ("deflate, compress", None),
            ("identity;q=0", None),
            ("*;q=0", None),
            (",;,", None),
        ] {
            assert_eq!(Coding::preferred(&HeaderValue::from_static(accepted)), expected, "{accepted}");
        }
    }
}
