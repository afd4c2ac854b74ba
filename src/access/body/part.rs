//! The headers of one part of a multipart body. What parsers would read in different ways is refused.

use percent_encoding::percent_decode_str;

use super::BodyError;
use super::charset::Charset;
use crate::access::conditions::form::Spelling;
use crate::access::json::Value;

/// Django skips a part whose headers are longer.
const MAX_SURE_HEAD: usize = 1000;

#[derive(Debug)]
pub struct Part {
    pub name: String,
    /// Every backend takes it for a text field.
    pub is_certain: bool,
    /// Every backend takes its bytes as they are.
    pub is_readable: bool,
}

impl Part {
    /// `head` is the header lines, without the blank one after them.
    pub fn parse(head: &[u8]) -> Result<Self, BodyError> {
        let head = String::from_utf8_lossy(head);
        let (mut disposition, mut is_file, mut is_readable) = (None, false, true);
        for line in head.split("\r\n") {
            let is_token = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
            let header = line.split_once(':').filter(|(name, _)| is_token(name) && !line.contains(['\r', '\n', '\0']));
            let (name, value) = header.ok_or(BodyError::Multipart("a part has a broken or folded header"))?;
            let (value, lower) = (value.trim_ascii(), value.trim_ascii().to_ascii_lowercase());
            match &*name.to_ascii_lowercase() {
                "content-disposition" => disposition = Some(value),
                "content-type" => {
                    is_file |= lower.starts_with("application/octet-stream");
                    is_readable &= !lower.starts_with("multipart/")
                        && Charset::in_content_type(lower.as_bytes()) == Charset::Readable;
                }
                "content-transfer-encoding" => is_readable &= matches!(&*lower, "7bit" | "8bit" | "binary"),
                "content-encoding" => is_readable = false,
                _ => {}
            }
        }
        // Some parsers look for the header anywhere in the head.
        let lower = head.to_ascii_lowercase();
        let is_alone =
            lower.split("content-disposition").skip(1).filter(|it| it.trim_start().starts_with(':')).count() == 1;
        let disposition = disposition.filter(|_| is_alone);
        let disposition = disposition.ok_or(BodyError::Multipart("a part needs one Content-Disposition"))?;
        let (kind, parameters) = parameters(disposition)
            .ok_or(BodyError::Multipart("a Content-Disposition has broken quotes or parameters"))?;
        let name = only_name(&parameters).ok_or(BodyError::Multipart("a part needs one plain name"))?;
        let is_text = kind.eq_ignore_ascii_case("form-data") && parameters.len() == 1 && !is_file;
        Ok(Self { name: name.into(), is_certain: is_text && head.len() <= MAX_SURE_HEAD, is_readable })
    }

    /// Parsers differ on escapes, quotes and blanks in a name, so it is also tried without them.
    pub fn spelling_of(&self, field: &str) -> Option<Spelling> {
        Spelling::of(&self.name, field).or_else(|| {
            let decoded = percent_decode_str(&self.name).decode_utf8_lossy().replace('\\', "");
            let start = decoded.split(';').next().unwrap_or_default();
            let bare = start.trim_matches(|c: char| c == '\'' || c.is_whitespace() || c.is_control());
            Spelling::of(bare, field).map(Spelling::at_best_loose)
        })
    }

    pub fn value<'r>(&self, content: &'r [u8]) -> Value<'r> {
        if self.is_readable { Value::of_bytes(content.into()) } else { Value::Unreadable }
    }
}

/// Splits `kind; key=value; key="value"`. A quoted value keeps its backslashes.
pub fn parameters(header: &str) -> Option<(&str, Vec<(&str, &str)>)> {
    let (kind, mut rest) = header.split_once(';').unwrap_or((header, ""));
    let is_token = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_*/.+".contains(&byte));
    let mut found = Vec::new();
    while !rest.trim_ascii().is_empty() {
        let (key, after) = rest.trim_ascii_start().split_once('=').filter(|(key, _)| is_token(key))?;
        let (value, after) = match after.strip_prefix('"') {
            Some(quoted) => {
                let mut is_escaped = false;
                let end = quoted.bytes().position(|byte| {
                    let closes = byte == b'"' && !is_escaped;
                    is_escaped = byte == b'\\' && !is_escaped;
                    closes
                })?;
                (&quoted[..end], quoted[end + 1..].trim_ascii_start())
            }
            None => Some(after.split_at(after.find(';').unwrap_or(after.len())))
                .filter(|(value, _)| !value.contains(['"', '\\', ' ', '\t', ',']))?,
        };
        found.push((key, value));
        rest = if after.is_empty() { after } else { after.strip_prefix(';')? };
    }
    Some((kind.trim_ascii_end(), found)).filter(|(kind, _)| is_token(kind))
}

/// `None` if some parser could find another name: in `name*`, an encoded word or a quoted value.
fn only_name<'h>(parameters: &[(&str, &'h str)]) -> Option<&'h str> {
    let hides_name = |value: &str| {
        let value = value.to_ascii_lowercase();
        value.match_indices("name").any(|(at, _)| {
            let is_suffix = |c: char| c == '*' || c.is_ascii_digit() || c.is_whitespace();
            value[..at].ends_with([';', ' ', '\t', '"', '\''])
                && value[at + "name".len()..].trim_start_matches(is_suffix).starts_with('=')
        })
    };
    let is_name = |key: &str| key.split('*').next().is_some_and(|start| start.eq_ignore_ascii_case("name"));
    let mut names = parameters.iter().filter(|(key, _)| is_name(key));
    let (key, name) = names.next().filter(|_| names.next().is_none())?;
    let is_plain = !key.contains('*') && !name.contains('"') && !name.contains("=?");
    (is_plain && !parameters.iter().any(|(_, value)| hides_name(value))).then_some(name)
}
