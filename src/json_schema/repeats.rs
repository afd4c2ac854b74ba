//! Finds the keys that an object has twice. The validator sees the last value, and a backend may take the first.

use std::{collections::HashSet, fmt};

use jsonschema::JsonType;
use jsonschema::json::{Array, JsonTextNode, Node, Object};
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use smallvec::SmallVec;

use super::{MAX_MISMATCHES, Mismatch, pointer_step};

/// `root` is `json`, parsed.
pub fn find(json: &[u8], root: JsonTextNode) -> Vec<Mismatch> {
    // Every key ends before such a colon. Few strings hold one too, so most documents need no second reading.
    let ends_of_keys = count_pairs(json, |before, byte| (byte == b':') & ((before == b'"') | (before <= b' ')));
    let mut search = Search::default();
    if ends_of_keys != distinct_keys(root, memchr::memchr_iter(b'{', json).count())
        && let Err(error) = search.deserialize(&mut serde_json::Deserializer::from_slice(json))
    {
        return vec![Mismatch::new("", format_args!("not JSON: {error}"))];
    }
    search.found
}

/// In runs that a byte can count, which the compiler turns into vector instructions.
fn count_pairs(text: &[u8], counts: impl Fn(u8, u8) -> bool) -> usize {
    let runs = text.chunks(128).zip(text.get(1..).unwrap_or_default().chunks(128));
    runs.map(|(a, b)| usize::from(a.iter().zip(b).map(|(a, b)| u8::from(counts(*a, *b))).sum::<u8>())).sum()
}

/// It goes level by level, and stops once it has met `most_objects`, so the members of the innermost are not read.
fn distinct_keys(root: JsonTextNode, mut most_objects: usize) -> usize {
    let (mut met, mut keys, mut counted, mut unread) = (SmallVec::<[_; 32]>::from_elem(root, 1), 0, 0, 0);
    loop {
        for object in met[counted..].iter().filter_map(Node::as_object) {
            (keys, most_objects) = (keys + object.len(), most_objects.saturating_sub(1));
        }
        counted = met.len();
        let Some(node) = met.get(unread).copied().filter(|_| most_objects > 0) else { return keys };
        let members = node.as_object().into_iter().flat_map(|object| object.members().map(|(_, value)| value));
        let inner = members.chain(node.as_array().into_iter().flat_map(|list| list.elements()));
        met.extend(inner.filter(|it| matches!(it.json_type(), JsonType::Object | JsonType::Array)));
        unread += 1;
    }
}

#[derive(Default)]
struct Search {
    pointer: String,
    found: Vec<Mismatch>,
}

impl Search {
    fn within<T>(&mut self, step: &str, read: impl FnOnce(&mut Self) -> T) -> T {
        let length = self.pointer.len();
        self.pointer.push_str(step);
        let result = read(self);
        self.pointer.truncate(length);
        result
    }
}

impl<'de> DeserializeSeed<'de> for &mut Search {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

macro_rules! skip {
    ($($visit:ident($($value:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $value)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for &mut Search {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    skip!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let mut index = 0_usize;
        while self.within(&format!("/{index}"), |search| list.next_element_seed(search))?.is_some() {
            index += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        let mut seen = HashSet::new();
        while let Some(key) = object.next_key::<String>()? {
            self.within(&pointer_step(&key), |search| {
                if !seen.insert(key) && search.found.len() < MAX_MISMATCHES {
                    search.found.push(Mismatch::new(&search.pointer, "the key is repeated"));
                }
                object.next_value_seed(search)
            })?;
        }
        Ok(())
    }
}
