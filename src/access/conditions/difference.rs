//! `$ne`: whether no backend would read a value as the forbidden one.

use unicode_normalization::UnicodeNormalization;

use crate::access::json::Value;
use crate::config::model::{Decimal, fold_case, is_invisible};

const UUID_DIGITS: usize = 32;

/// A forbidden value, as the kind of thing that backends would take it for.
pub enum Forbidden {
    Flag(bool),
    Number(String),
    Text { form: String, uuid_digits: Option<String> },
}

impl Forbidden {
    /// `None` unless it is a single value.
    pub fn new(value: &Value) -> Option<Self> {
        let text = value.scalar()?;
        if matches!(value, Value::Number(_)) {
            return Some(Self::Number(text.into()));
        }
        let form = normal_form(text);
        Some(form.parse().map_or_else(|_| Self::Text { uuid_digits: uuid_digits(&form), form }, Self::Flag))
    }

    /// False too for what is no single value.
    pub fn differs_from(&self, value: &Value) -> bool {
        let (forbidden, uuid_digits) = match self {
            Self::Flag(flag) => return as_flag(value) == Some(!flag),
            Self::Number(number) => return is_another_number(value, number),
            Self::Text { form, uuid_digits } => (form, uuid_digits),
        };
        let Some(text) = value.scalar() else { return false };
        // Code written in C stops at a NUL.
        let readings = [Some(text), text.split_once('\0').map(|(start, _)| start)];
        readings.into_iter().flatten().map(normal_form).all(|form| {
            if form == *forbidden {
                false
            } else if let Some(uuid) = uuid_digits {
                is_not_uuid(&form, uuid)
            } else if is_decimal(forbidden) && may_be_number(&form) {
                is_another_number(value, forbidden) || is_uuid_of_another_number(&form, forbidden)
            } else {
                true
            }
        })
    }
}

/// Without what collations, `trim` and Unicode normalisation remove.
fn normal_form(text: &str) -> String {
    let visible = text.nfkd().filter(|c| c.is_whitespace() || !is_invisible(*c));
    fold_case(visible).nfkc().collect::<String>().trim().into()
}

/// Only the usual spellings: frameworks disagree on all the others.
fn as_flag(value: &Value) -> Option<bool> {
    let text = value.scalar()?;
    let is_one_of = |words: [&str; 3], digit: &str| {
        words.iter().any(|word| word.eq_ignore_ascii_case(text))
            || text == digit
            || matches!(value, Value::Number(_)) && Decimal::parse(text) == Decimal::parse(digit)
    };
    match (is_one_of(["true", "yes", "on"], "1"), is_one_of(["false", "no", "off"], "0")) {
        (false, false) => None,
        (is_true, _) => Some(is_true),
    }
}

/// Whether a lenient parser could make a number of it, as `parseInt` does of `7x` and Python of `٧`.
fn may_be_number(text: &str) -> bool {
    text.trim_start_matches(['+', '-', '.']).starts_with(char::is_numeric) || text.parse::<bool>().is_ok()
}

/// Digits, with at most a sign and a fraction. An id such as `12e45` is text.
fn is_decimal(text: &str) -> bool {
    Decimal::parse(text).is_some() && !text.contains(['e', 'E'])
}

/// In text, parsers disagree on an exponent, a `+` and a leading zero.
fn is_another_number(value: &Value, forbidden: &str) -> bool {
    let text = match value {
        Value::Number(text) => &**text,
        Value::Text(text)
            if is_decimal(text) && !matches!(text.trim_start_matches('-').as_bytes(), [b'0', b'0'..=b'9', ..]) =>
        {
            &**text
        }
        _ => return false,
    };
    let Some((number, other)) = Decimal::parse(text).zip(Decimal::parse(forbidden)) else { return false };
    // A fraction is read as a float, which rounds `1.00000000000000001` to 1.
    let rounds_alike = !(number.is_whole() && other.is_whole()) && text.parse::<f64>() == forbidden.parse::<f64>();
    // `parseInt` reads the id `1.5` as 1. Against 0 a fraction passes, as it is an ordinary amount.
    let is_cut_to_it = text
        .parse::<f64>()
        .is_ok_and(|value| !number.is_whole() && value.trunc() != 0.0 && forbidden.parse() == Ok(value.trunc()));
    number != other && !rounds_alike && !is_cut_to_it
}

/// Users may have numbers or UUIDs as ids. A lenient parser reads the number that a UUID starts with.
fn is_uuid_of_another_number(form: &str, forbidden: &str) -> bool {
    if !form.split('-').map(str::len).eq([8, 4, 4, 4, 12]) || uuid_digits(form).is_none() {
        return false;
    }
    let as_integer = form.split(|c: char| !c.is_ascii_digit()).next().and_then(|digits| digits.parse().ok());
    let as_float = (1..form.len()).rev().find_map(|end| form.get(..end)?.parse::<f64>().ok());
    ![as_integer, as_float].contains(&forbidden.parse().ok())
}

/// The letters and digits of what may be a UUID, less the prefixes that parsers accept.
fn significant(form: &str) -> String {
    let bare = ["urn:", "uuid:", "0x"].iter().fold(form.to_owned(), |text, prefix| text.replace(prefix, ""));
    bare.chars().filter(|c| c.is_alphanumeric()).collect()
}

fn uuid_digits(form: &str) -> Option<String> {
    Some(significant(form))
        .filter(|digits| digits.len() == UUID_DIGITS && digits.bytes().all(|it| it.is_ascii_hexdigit()))
}

fn is_not_uuid(form: &str, forbidden: &str) -> bool {
    let digits = significant(form);
    let groups: Vec<usize> = form.split('-').map(str::len).collect();
    if !digits.chars().all(|c| c.is_ascii_hexdigit() || c.is_numeric()) {
        return true;
    }
    if digits.len() == UUID_DIGITS && digits.is_ascii() && matches!(groups[..], [8, 4, 4, 4, 12] | [UUID_DIGITS]) {
        return digits != forbidden;
    }
    // Java and .NET fill short groups with zeros, and Python reads the digits of any script.
    digits.is_ascii() && digits.replace('0', "") != forbidden.replace('0', "")
}
