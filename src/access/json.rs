//! JSON as it was sent. A tree would lose repeated keys and the digits of long numbers.

use std::borrow::Cow;
use std::fmt;

use crate::json_scan::{Container, each_part};

/// An object with more members, or a list with more items, is not read.
pub const MAX_ITEMS: usize = 50_000;

pub type Members<'j> = Vec<(Cow<'j, str>, Raw<'j>)>;

/// The text of one JSON value, with no blanks around it.
#[derive(Debug, Clone, Copy)]
pub struct Raw<'j>(pub(super) &'j str);

impl<'j> Raw<'j> {
    pub fn get(self) -> &'j str {
        self.0
    }
}

/// The members of an object, repeats included, with escapes in their names decoded.
pub fn members(json: &str) -> Option<Members<'_>> {
    let mut members = Members::new();
    let add = |name, value| {
        members.push((unquoted(name)?, Raw(value)));
        (members.len() <= MAX_ITEMS).then_some(())
    };
    each_part(json, Container::Object, add)?.then_some(members)
}

pub fn items(json: &str) -> Option<Vec<Raw<'_>>> {
    let mut items = Vec::new();
    let add = |_, value| {
        items.push(Raw(value));
        (items.len() <= MAX_ITEMS).then_some(())
    };
    each_part(json, Container::List, add)?.then_some(items)
}

/// The text of a JSON string. `None` if an escape in it is half of a character.
fn unquoted(string: &str) -> Option<Cow<'_, str>> {
    match string.as_bytes().contains(&b'\\') {
        true => serde_json::from_str(string).ok().map(Cow::Owned),
        false => string.strip_prefix('"')?.strip_suffix('"').map(Cow::Borrowed),
    }
}

/// One value of a request or a token.
#[derive(Debug, Clone, PartialEq)]
pub enum Value<'j> {
    /// Also `true` and `false`.
    Text(Cow<'j, str>),
    Number(Cow<'j, str>),
    /// Its JSON text.
    List(Cow<'j, str>),
    Object(Cow<'j, str>),
    /// Also stands where an object lacks the field. Only `$optional` takes it.
    Null,
    /// What backends read in different ways, or not at all. It satisfies nothing.
    Unreadable,
}

impl<'j> Value<'j> {
    pub fn of(raw: Raw<'j>) -> Self {
        let json = raw.get();
        match json.as_bytes().first() {
            Some(b'"') => unquoted(json).map_or(Self::Unreadable, Self::Text),
            Some(b't' | b'f') => Self::Text(json.into()),
            Some(b'-' | b'0'..=b'9') => Self::Number(json.into()),
            Some(b'[') => Self::List(json.into()),
            Some(b'{') => Self::Object(json.into()),
            _ => Self::Null,
        }
    }

    pub fn text(text: &'j str) -> Self {
        Self::Text(text.into())
    }

    pub fn list<'i>(items: impl Iterator<Item = &'i str>) -> Self {
        Self::List(serde_json::Value::from_iter(items).to_string().into())
    }

    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Number(json) => Value::Number(json.into_owned().into()),
            Self::List(json) => Value::List(json.into_owned().into()),
            Self::Object(json) => Value::Object(json.into_owned().into()),
            Self::Null => Value::Null,
            Self::Unreadable => Value::Unreadable,
        }
    }

    /// A list's single values with commas between them.
    pub fn joined(&self) -> Option<String> {
        let Self::List(list) = self else { return None };
        let items = items(list)?.into_iter().map(|item| Value::of(item).scalar().map(String::from));
        Some(items.collect::<Option<Vec<_>>>()?.join(","))
    }

    pub fn of_bytes(bytes: Cow<'j, [u8]>) -> Self {
        match bytes {
            Cow::Borrowed(bytes) => str::from_utf8(bytes).map_or(Self::Unreadable, |text| Self::Text(text.into())),
            Cow::Owned(bytes) => String::from_utf8(bytes).map_or(Self::Unreadable, |text| Self::Text(text.into())),
        }
    }

    /// The text of a single value.
    pub fn scalar(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Number(text) => Some(text),
            _ => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Self::Text(text) => text.trim().is_empty(),
            Self::Number(_) => false,
            Self::List(json) | Self::Object(json) => {
                json.bytes().filter(|byte| !byte.is_ascii_whitespace()).nth(2).is_none()
            }
            Self::Null | Self::Unreadable => true,
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Number(json) | Self::List(json) | Self::Object(json) => f.write_str(json),
            Self::Null => f.write_str("null"),
            Self::Unreadable => f.write_str("an unreadable value"),
        }
    }
}
