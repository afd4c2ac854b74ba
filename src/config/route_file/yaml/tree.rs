//! Builds a tree from YAML's events. An alias shares what it stands for, but counts at its full size and depth.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use granit_parser::{Event, Marker, Parser, ScalarStyle, Tag};

use super::scalar;
use crate::config::route_file::text::{MAX_BYTES, MAX_DEPTH};

#[derive(Clone)]
pub struct Item {
    pub offset: usize,
    pub is_alias: bool,
    pub value: Rc<Value>,
    /// Bytes as JSON.
    size: usize,
    depth: usize,
}

#[derive(Clone)]
pub enum Value {
    /// As JSON.
    Scalar(String),
    List(Vec<Item>),
    Map(Vec<(Item, Item)>),
}

#[derive(Debug, thiserror::Error)]
pub enum YamlError {
    #[error("invalid YAML: {0}{1}")]
    Syntax(String, &'static str),
    #[error("the file is empty")]
    Empty,
    #[error("a second YAML document starts here; keep one in each file")]
    SecondDocument,
    #[error("a value is missing here; write `null` where that is meant, or `{{}}` for a rule with no field")]
    NoValue,
    #[error("write this number in plain digits with no leading zero, or in quotes if it is text")]
    OddNumber,
    #[error("the YAML tag here is not read; the only one is `!!str`, and a variable is written `${{env:NAME}}`")]
    Tag,
    #[error("a key is text; a value that starts with a brace, as a `{{{{placeholder}}}}` does, goes in quotes")]
    KeyNotText,
    #[error("a colon here has a no-break space after it, so it ends no key; type a plain space")]
    NoBreakSpace,
    #[error("an alias cannot stand inside what it names")]
    Recursive,
    #[error("`<<` stands once in a mapping, and takes a mapping or a list of them")]
    BadMerge,
    #[error("nested deeper than {MAX_DEPTH} levels")]
    TooDeep,
    #[error("with its aliases written out, the file is larger than {} MiB", MAX_BYTES >> 20)]
    TooLarge,
}

/// With its offset.
type Failure = (usize, YamlError);

/// Only without quotes, and so unlike any key that is text.
const MERGE_KEY: &str = "<<";

/// A list or mapping whose end has not come.
struct Open {
    offset: usize,
    anchor: usize,
    is_map: bool,
    /// In a mapping, keys and values by turns.
    items: Vec<Item>,
}

#[derive(Default)]
struct Builder {
    open: Vec<Open>,
    anchors: HashMap<usize, Item>,
    root: Option<Item>,
    /// Bytes as JSON so far.
    size: usize,
}

pub fn parse(text: &str) -> Result<Item, Failure> {
    let offset_of = |marker: &Marker| marker.byte_offset().unwrap_or_default();
    let mut builder = Builder::default();
    for parsed in Parser::new_from_str(text) {
        let (event, span) = parsed.map_err(|error| {
            let offset = offset_of(error.marker());
            (offset, YamlError::Syntax(error.info(), likely_fix(text, offset)))
        })?;
        // The parser gives a missing value as `~`.
        let is_missing = span.slice(text) != Some("~");
        let offset = offset_of(&span.start);
        builder.take(&event, offset, is_missing).map_err(|error| (builder.place_of(&error, offset), error))?;
    }
    builder.root.ok_or((0, YamlError::Empty))
}

fn likely_fix(text: &str, offset: usize) -> &'static str {
    let line_start = text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    match text[line_start..].lines().next().unwrap_or_default() {
        line if line.trim_start_matches(' ').starts_with('\t') => "; indent with spaces, not tabs",
        line if line.contains('\u{a0}') => "; this line has a no-break space",
        line if line.starts_with('`') => "; remove the Markdown fence around the file",
        line if line.contains("{{") || line.contains("${") || line.contains(" *") => {
            "; a value that has braces, or starts with `*`, goes in quotes"
        }
        _ => "",
    }
}

impl Builder {
    fn take(&mut self, event: &Event, offset: usize, is_missing: bool) -> Result<(), YamlError> {
        let is_key = self.open.last().is_some_and(|open| open.is_map && open.items.len().is_multiple_of(2));
        match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let is_plain = !is_text(tag.as_deref())? && matches!(style, ScalarStyle::Plain { .. });
                let value = if is_plain && is_missing && value == "~" { "" } else { value };
                // A `---` at either end of the file opens a document with nothing in it.
                if self.open.is_empty() && value.is_empty() {
                    return Ok(());
                }
                let json = match (is_plain, is_key) {
                    (true, _) if value.contains(":\u{a0}") => return Err(YamlError::NoBreakSpace),
                    (true, false) => scalar::unquoted(value)?,
                    (true, true) if value == MERGE_KEY && *anchor_id == 0 => MERGE_KEY.into(),
                    _ => scalar::quoted(value),
                };
                let size = json.len();
                self.grow(size)?;
                self.add(
                    Item { offset, is_alias: false, value: Value::Scalar(json).into(), size, depth: 0 },
                    *anchor_id,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let named = self.anchors.get(anchor_id).ok_or(YamlError::Recursive)?.clone();
                if is_key && !matches!(&*named.value, Value::Scalar(json) if json.starts_with('"')) {
                    return Err(YamlError::KeyNotText);
                }
                self.grow(named.size)?;
                self.add(Item { offset, is_alias: true, ..named }, 0)
            }
            Event::SequenceStart { anchor_id, tag, .. } | Event::MappingStart { anchor_id, tag, .. } => {
                match () {
                    () if is_key => return Err(YamlError::KeyNotText),
                    () if tag.is_some() => return Err(YamlError::Tag),
                    () if self.open.is_empty() && self.root.is_some() => return Err(YamlError::SecondDocument),
                    () if self.open.len() == MAX_DEPTH => return Err(YamlError::TooDeep),
                    () => self.grow("{}".len())?,
                }
                let is_map = matches!(event, Event::MappingStart { .. });
                self.open.push(Open { offset, anchor: *anchor_id, is_map, items: Vec::new() });
                Ok(())
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => self.close(),
            _ => Ok(()),
        }
    }

    /// A missing value has no place of its own, and a merge is judged at the end of its mapping.
    fn place_of(&self, error: &YamlError, offset: usize) -> usize {
        let open = self.open.last();
        match error {
            YamlError::NoValue => {
                open.filter(|open| open.is_map).and_then(|open| open.items.last()).map(|key| key.offset)
            }
            YamlError::BadMerge => open.map(|open| open.offset),
            _ => None,
        }
        .unwrap_or(offset)
    }

    fn grow(&mut self, bytes: usize) -> Result<(), YamlError> {
        self.size += bytes + ",".len();
        if self.size > MAX_BYTES { Err(YamlError::TooLarge) } else { Ok(()) }
    }

    fn close(&mut self) -> Result<(), YamlError> {
        let Some(Open { offset, anchor, is_map, items }) = self.open.last_mut() else { return Ok(()) };
        let (offset, anchor, items) = (*offset, *anchor, std::mem::take(items));
        let size = items.iter().map(|item| item.size + ",".len()).sum::<usize>() + "{}".len();
        let depth = items.iter().map(|item| item.depth).max().unwrap_or(0) + 1;
        let value = if *is_map { Value::Map(merged(&items)?) } else { Value::List(items) };
        self.open.pop();
        self.add(Item { offset, is_alias: false, value: value.into(), size, depth }, anchor)
    }

    fn add(&mut self, item: Item, anchor: usize) -> Result<(), YamlError> {
        if self.open.len() + item.depth > MAX_DEPTH {
            return Err(YamlError::TooDeep);
        }
        if anchor != 0 {
            self.anchors.insert(anchor, item.clone());
        }
        match self.open.last_mut() {
            Some(open) => open.items.push(item),
            None if self.root.is_some() => return Err(YamlError::SecondDocument),
            None => self.root = Some(item),
        }
        Ok(())
    }
}

fn is_text(tag: Option<&Tag>) -> Result<bool, YamlError> {
    tag.map_or(Ok(false), |tag| tag.is_yaml_core_schema_tag("str").then_some(true).ok_or(YamlError::Tag))
}

/// A mapping's own entries, repeated ones too, and then those that `<<` brings and it lacks.
fn merged(items: &[Item]) -> Result<Vec<(Item, Item)>, YamlError> {
    fn json(key: &Item) -> &str {
        if let Value::Scalar(json) = &*key.value { json } else { "" }
    }
    let (merges, own): (Vec<_>, Vec<_>) = items.as_chunks().0.iter().partition(|[key, _]| json(key) == MERGE_KEY);
    let mut entries: Vec<_> = own.iter().map(|[key, value]| (key.clone(), value.clone())).collect();
    let sources = match merges[..] {
        [] => return Ok(entries),
        [[_, source]] => {
            if let Value::List(sources) = &*source.value {
                sources
            } else {
                std::slice::from_ref(source)
            }
        }
        _ => return Err(YamlError::BadMerge),
    };
    let mut taken: HashSet<&str> = own.iter().map(|[key, _]| json(key)).collect();
    for source in sources {
        let Value::Map(brought) = &*source.value else { return Err(YamlError::BadMerge) };
        let new = brought.iter().filter(|(key, _)| !taken.contains(json(key)));
        entries.extend(new.cloned());
        taken.extend(brought.iter().map(|(key, _)| json(key)));
    }
    Ok(entries)
}
