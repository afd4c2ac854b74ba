//! Finds the keys that an object has twice. The validator sees the last value, and a backend may take the first.

use std::{collections::HashSet, fmt};

use jsonschema::json::{Array, JsonTextNode, Node, Object};
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{MAX_MISMATCHES, Mismatch, pointer_step};

/// `root` is `json`, parsed.
pub fn find(json: &[u8], root: JsonTextNode) -> Vec<Mismatch> {
    // Every key ends in `":`. Few strings hold that too, so most documents need no second reading.
    let ends_of_keys = memchr::memchr_iter(b':', json).filter(|at| json[..*at].trim_ascii_end().ends_with(b"\""));
    let mut search = Search::default();
    if ends_of_keys.count() != distinct_keys(root)
        && let Err(error) = search.deserialize(&mut serde_json::Deserializer::from_slice(json))
    {
        return vec![Mismatch::new("", format_args!("not JSON: {error}"))];
    }
    search.found
}

/// The parser bounds the depth.
fn distinct_keys(node: JsonTextNode) -> usize {
    match (node.as_object(), node.as_array()) {
        (Some(object), _) => object.members().map(|(_, value)| 1 + distinct_keys(value)).sum(),
        (_, Some(list)) => list.elements().map(distinct_keys).sum(),
        _ => 0,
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
