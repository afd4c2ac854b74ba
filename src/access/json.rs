//! JSON as it was sent. A tree would lose repeated keys and the digits of long numbers.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// An object with more members, or a list with more items, is not read.
pub const MAX_ITEMS: usize = 50_000;

pub type Members<'j> = Vec<(Cow<'j, str>, &'j RawValue)>;

#[derive(serde::Deserialize)]
struct Text<'j>(#[serde(borrow)] Cow<'j, str>);

/// The members of an object, repeats included, with escapes in their names decoded.
pub fn members(json: &str) -> Option<Members<'_>> {
    struct Object<'j>(Members<'j>);
    impl<'j> Visitor<'j> for Object<'j> {
        type Value = Self;
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("an object")
        }
        fn visit_map<A: MapAccess<'j>>(mut self, mut map: A) -> Result<Self, A::Error> {
            while let Some((Text(name), value)) = map.next_entry()? {
                if self.0.len() == MAX_ITEMS {
                    return Err(serde::de::Error::custom("too many members"));
                }
                self.0.push((name, value));
            }
            Ok(self)
        }
    }
    impl<'j> Deserialize<'j> for Object<'j> {
        fn deserialize<D: Deserializer<'j>>(json: D) -> Result<Self, D::Error> {
            json.deserialize_map(Self(Vec::new()))
        }
    }
    serde_json::from_str(json).ok().map(|Object(members)| members)
}

pub fn items(json: &str) -> Option<Vec<&RawValue>> {
    struct List<'j>(Vec<&'j RawValue>);
    impl<'j> Visitor<'j> for List<'j> {
        type Value = Self;
        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list")
        }
        fn visit_seq<A: SeqAccess<'j>>(mut self, mut list: A) -> Result<Self, A::Error> {
            while let Some(item) = list.next_element()? {
                if self.0.len() == MAX_ITEMS {
                    return Err(serde::de::Error::custom("too many items"));
                }
                self.0.push(item);
            }
            Ok(self)
        }
    }
    impl<'j> Deserialize<'j> for List<'j> {
        fn deserialize<D: Deserializer<'j>>(json: D) -> Result<Self, D::Error> {
            json.deserialize_seq(Self(Vec::new()))
        }
    }
    serde_json::from_str(json).ok().map(|List(items)| items)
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
    pub fn of(raw: &'j RawValue) -> Self {
        let json = raw.get();
        match json.as_bytes().first() {
            Some(b'"') => serde_json::from_str(json).map_or(Self::Unreadable, |Text(text)| Self::Text(text)),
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
