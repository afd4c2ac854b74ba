//! What unquoted text is, by the core schema of YAML 1.2: `no` and `on` are text, and `1_000` is too.

use super::tree::YamlError;

pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

pub fn unquoted(text: &str) -> Result<String, YamlError> {
    Ok(match text {
        // As null it would decline a default, so a forgotten permission would open a route.
        "" => return Err(YamlError::NoValue),
        "~" | "null" | "Null" | "NULL" => "null".into(),
        "true" | "True" | "TRUE" => "true".into(),
        "false" | "False" | "FALSE" => "false".into(),
        _ => number(text)?.unwrap_or_else(|| quoted(text)),
    })
}

/// As JSON spells it, with no digit lost.
fn number(text: &str) -> Result<Option<String>, YamlError> {
    let is_digits = |text: &str, radix| text.chars().all(|c| c.is_digit(radix));
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    for (prefix, radix) in [("0x", 16), ("0o", 8)] {
        if let Some(digits) = text.strip_prefix(prefix).filter(|digits| !digits.is_empty() && is_digits(digits, radix))
        {
            return u64::from_str_radix(digits, radix).map(|n| Some(n.to_string())).map_err(|_| YamlError::OddNumber);
        }
    }
    if matches!(unsigned, ".inf" | ".Inf" | ".INF") || matches!(text, ".nan" | ".NaN" | ".NAN") {
        return Err(YamlError::OddNumber);
    }
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let power = exponent.get(1..).map(|power| power.strip_prefix(['+', '-']).unwrap_or(power));
    let has_digits = !(whole.is_empty() && fraction.is_empty()) && power != Some("");
    if !has_digits || ![whole, fraction, power.unwrap_or_default()].iter().all(|digits| is_digits(digits, 10)) {
        return Ok(None);
    }
    // Older parsers read `010` as 8, and an id such as `007` would lose its zeros.
    if whole.len() > 1 && whole.starts_with('0') {
        return Err(YamlError::OddNumber);
    }
    let (sign, point) = (if text.starts_with('-') { "-" } else { "" }, if fraction.is_empty() { "" } else { "." });
    Ok(Some([sign, if whole.is_empty() { "0" } else { whole }, point, fraction, exponent].concat()))
}
