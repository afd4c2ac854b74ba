//! Damaged files: the loader never panics, and never loads one more open than it reads.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};

use super::EXAMPLE;
use crate::access::RuleSet;
use crate::config::route_file::{fixtures::seeded, parse, reader::shown, text};

fn example() -> Value {
    shown(&text::parse_tree(EXAMPLE).unwrap())
}

/// The JSON pointer of every value inside `value`.
fn places(value: &Value) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(object) => object.iter().map(|(key, child)| (key.replace('/', "~1"), child)).collect(),
        Value::Array(list) => list.iter().enumerate().map(|(at, child)| (at.to_string(), child)).collect(),
        _ => Vec::new(),
    };
    let below = |(key, child): (String, &Value)| {
        places(child).into_iter().chain([String::new()]).map(move |rest| format!("/{key}{rest}"))
    };
    children.into_iter().flat_map(below).collect()
}

fn loads_or_says_where(bytes: &[u8]) {
    match parse(bytes, &|_| None) {
        Ok(file) => drop(RuleSet::new(file)),
        Err(problems) => {
            let lines = bytes.iter().filter(|byte| matches!(byte, b'\n' | b'\r')).count() + 1;
            assert!(!problems.list.is_empty());
            for problem in problems.list {
                assert!((1..=lines).contains(&problem.line) && problem.column >= 1, "{problem:?}");
                assert!(!problem.message.contains(char::is_control), "{problem:?}");
            }
        }
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    let words = ["", "/", "*", "/**", "{{", "{{}}", "{{a.b}}", "required", "split", "$in", "set", "url", "http://"];
    let text = prop_oneof![select(words.to_vec()).prop_map(String::from), ".{0,6}"];
    let odd = select(vec![json!(null), json!(true), json!(0), json!(-1), json!(0.5), json!(1e300), json!(u64::MAX)]);
    prop_oneof![odd, text.clone().prop_map(Value::from)].prop_recursive(2, 8, 3, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((text.clone(), inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_bytes(bytes in prop::collection::vec(prop_oneof![any::<u8>(), select(&b"\0{}[]\":,/*\\u\xff\xfe"[..])], 0..40)) {
        loads_or_says_where(&bytes);
    }

    #[test]
    fn any_text_in_any_place(at: Index, removed in 0..12_usize, inserted in r#"[\\"{}\[\],:/*u0-9é\n]{0,4}|.{0,3}"#) {
        let mut bytes = EXAMPLE.as_bytes().to_vec();
        let start = at.index(bytes.len());
        bytes.splice(start..bytes.len().min(start + removed), inserted.bytes());
        loads_or_says_where(&bytes);
    }

    #[test]
    fn any_value_in_any_place(place in select(places(&example())), value in any_json()) {
        let mut file = example();
        *file.pointer_mut(&place).unwrap() = value;
        loads_or_says_where(file.to_string().as_bytes());
    }

    #[test]
    fn a_slip_in_a_key_that_guards_a_route_never_loads(
        key in select(vec!["x-required-permission", "x-condition", "method", "auth", "defaults", "rate_limit", "$lte"]),
        at: Index,
        typed in "[a-zA-Z_ -]{0,2}",
    ) {
        let mut slip = key.to_owned();
        let at = at.index(key.len());
        slip.replace_range(at..=at, &typed);
        prop_assume!(slip != key);
        let file = EXAMPLE.replacen(&format!("\"{key}\""), &format!("\"{slip}\""), 1);
        prop_assert!(parse(file.as_bytes(), &|_| None).is_err());
    }

    #[test]
    fn a_file_that_was_cut_short_never_loads(at: Index) {
        let whole = EXAMPLE.trim_end().as_bytes();
        prop_assert!(parse(&whole[..at.index(whole.len())], &|_| None).is_err());
    }
}
