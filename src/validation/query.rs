//! Reads a query as a JSON object, with each value as the type that the schema names for it.

use std::collections::BTreeMap;

use serde_json::{Map, Number, Value};

use crate::access::form::{self, MAX_PARAMETERS};
use crate::json_schema::{MAX_MISMATCHES, MemberTypes, Mismatch, Schema, Types, pointer_step};

pub fn check_query(schema: &Schema, query: &str) -> Result<(), Vec<Mismatch>> {
    if query.split('&').count() > MAX_PARAMETERS {
        return Err(vec![Mismatch::new("", format_args!("there are more than {MAX_PARAMETERS} parameters"))]);
    }
    let (types, mut by_name, mut found) = (&schema.members, BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let [name, value] = [key, value].map(|raw| String::from_utf8(form::decode(raw.as_bytes()).into()));
        match (name, value) {
            (Ok(name), Ok(value)) => {
                found.extend(
                    other_reading(types, &name, pair).map(|message| Mismatch::new(pointer_step(&name), message)),
                );
                by_name.entry(name).or_default().push(value);
            }
            (name, _) => found.push(Mismatch::new(name.as_deref().map(pointer_step).unwrap_or_default(), "not UTF-8")),
        }
    }
    let (mut object, mut untyped) = (Map::new(), Vec::new());
    for (name, texts) in by_name {
        let (own, items) = *types.by_name.get(&name).unwrap_or(&types.others);
        let mut read = |text: &str, types| {
            typed(text, types).unwrap_or_else(|| {
                untyped.push(Mismatch::new(pointer_step(&name), "the value is not of the schema's type"));
                text.into()
            })
        };
        let value = match &texts[..] {
            _ if own.array => texts.iter().map(|text| read(text, items)).collect(),
            [text] => read(text, own),
            _ => {
                found.push(Mismatch::new(pointer_step(&name), "the key is repeated"));
                continue;
            }
        };
        object.insert(name, value);
    }
    if found.is_empty() {
        schema.check(Value::Object(object).to_string().as_bytes())?;
        // A schema with a bound and no `type` has let these pass as text, and a backend would read `0500` as a number.
        found = untyped;
    }
    found.truncate(MAX_MISMATCHES);
    if found.is_empty() { Ok(()) } else { Err(found) }
}

/// Some backends read `LIMIT=9`, `limit[]=9` or `a=1;limit=9` as `limit`, which would then go unchecked.
fn other_reading(types: &MemberTypes, name: &str, pair: &str) -> Option<String> {
    let mut keys = pair.split(';').map(|part| part.split('=').next().unwrap_or_default());
    if types.by_name.contains_key(name) {
        keys.next();
    }
    let declared =
        keys.find_map(|key| types.by_name.keys().find(|it| form::spelling_of_key(key.as_bytes(), it).is_some()))?;
    Some(format!("some backends would read this as `{declared}`"))
}

/// Only what every backend reads as the same number is one: not `010`, `+1` or, for an integer, `1e3`.
fn typed(text: &str, types: Types) -> Option<Value> {
    let is_whole = text.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit());
    match (text.parse::<Number>(), text.parse::<bool>()) {
        (Ok(number), _) if types.number || types.integer && is_whole => Some(number.into()),
        (_, Ok(flag)) if types.boolean => Some(flag.into()),
        _ => (types.string || !(types.number || types.integer || types.boolean)).then(|| text.into()),
    }
}
