//! From the bytes an editor saved to a JSON tree.

use jsonc_parser::ast::Value;
use jsonc_parser::errors::ParseErrorKind;
use jsonc_parser::tokens::Token;
use jsonc_parser::{CollectOptions, ParseOptions, Scanner, ScannerOptions};

use super::problems::{Lines, Problems};

pub const MAX_BYTES: usize = 16 << 20;
pub const MAX_DEPTH: usize = 64;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and ends lines with LF.
pub fn decode(bytes: &[u8]) -> Result<String, Problems> {
    if bytes.len() > MAX_BYTES {
        return Err(Problems::at(1, 1, format!("the file is larger than {} MiB", MAX_BYTES >> 20)));
    }
    // Without a mark, the zero bytes of the first character, which is ASCII, tell the encoding.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    Ok(tidy(&text))
}

fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

fn utf8(bytes: &[u8]) -> Result<String, Problems> {
    match bytes.utf8_chunks().next() {
        Some(chunk) if !chunk.invalid().is_empty() => Err(undecodable(chunk.valid(), "UTF-8")),
        chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).into()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problems> {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok);
    gather(characters.chain(rest.iter().map(|_| None)), "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Problems> {
    let (units, rest) = bytes.as_chunks();
    let characters = units.iter().copied().map(unit).map(char::from_u32);
    gather(characters.chain(rest.iter().map(|_| None)), "UTF-32")
}

fn gather(characters: impl Iterator<Item = Option<char>>, encoding: &str) -> Result<String, Problems> {
    let mut text = String::new();
    for character in characters {
        text.push(character.ok_or_else(|| undecodable(&text, encoding))?);
    }
    Ok(text)
}

fn undecodable(before: &str, encoding: &str) -> Problems {
    let before = tidy(before);
    problem(
        &before,
        before.len(),
        format!("the bytes here are not valid {encoding}; save the file with the encoding UTF-8"),
    )
}

pub fn problem(text: &str, offset: usize, message: String) -> Problems {
    let lines = Lines::new(text);
    Problems::at(lines.line(offset), lines.column(offset), message)
}

/// Parses JSON with comments and trailing commas, and no other extension.
pub fn parse_tree(text: &str) -> Result<Value<'_>, Problems> {
    check_depth(text)?;
    let options = ParseOptions {
        allow_comments: true,
        allow_trailing_commas: true,
        allow_loose_object_property_names: false,
        allow_missing_commas: false,
        allow_single_quoted_strings: false,
        allow_hexadecimal_numbers: false,
        allow_unary_plus_numbers: false,
        allow_bare_decimal_point_numbers: false,
        allow_non_finite_numbers: false,
        allow_extended_string_escapes: false,
    };
    match jsonc_parser::parse_to_ast(text, &CollectOptions::default(), &options) {
        Ok(parsed) => parsed.value.ok_or_else(|| Problems::at(1, 1, "the file is empty")),
        Err(error) => {
            let offset = error.range().start;
            let rest = text.get(offset..).unwrap_or_default();
            let opens_with = |words: &[&str]| words.iter().any(|word| rest.starts_with(word));
            let fix = match (error.kind(), rest.chars().next()) {
                _ if opens_with(&["<<<<<<<", "=======", ">>>>>>>"]) => "; resolve the merge conflict",
                _ if opens_with(&["True", "TRUE", "False", "FALSE", "None", "NULL"]) => {
                    "; `true`, `false` and `null` are in lower case"
                }
                _ if opens_with(&["NaN", "Infinity"]) => "; a number is written in digits",
                (_, Some('`')) => "; remove the Markdown fence around the file",
                (ParseErrorKind::String(_), Some('\\')) => r"; a backslash is written `\\`",
                (_, Some('“' | '”' | '‘' | '’' | '\'')) => "; use straight double quotes",
                (_, Some('#')) => "; a comment starts with `//`",
                (ParseErrorKind::UnterminatedObject | ParseErrorKind::UnterminatedArray, _) | (_, None) => {
                    "; a closing bracket is missing, or the file was cut short"
                }
                (ParseErrorKind::ExpectedStringObjectProperty | ParseErrorKind::UnexpectedWord, _) => {
                    "; keys and text go in double quotes"
                }
                (_, Some(unseen)) if !unseen.is_ascii_graphic() && !unseen.is_ascii_whitespace() => {
                    &format!("; the character here is U+{:04X}", u32::from(unseen))
                }
                _ => "",
            };
            Err(problem(text, offset, format!("invalid JSON: {}{fix}", error.kind().to_string().to_lowercase())))
        }
    }
}

/// The parser recurses, so depth is measured before it runs. It reports any bad token itself.
fn check_depth(text: &str) -> Result<(), Problems> {
    let mut scanner = Scanner::new(text, &ScannerOptions::default());
    let mut depth = 0_usize;
    while let Ok(Some(token)) = scanner.scan() {
        match token {
            Token::OpenBrace | Token::OpenBracket => depth += 1,
            Token::CloseBrace | Token::CloseBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(problem(text, scanner.token_start(), format!("nested deeper than {MAX_DEPTH} levels")));
        }
    }
    Ok(())
}
