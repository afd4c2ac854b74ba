use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

fn compiled(schema: &Value) -> Schema {
    Compiler::default().compile(schema, &[]).unwrap()
}

fn pointers(schema: &Value, json: &str) -> Vec<String> {
    compiled(schema).check(json.as_bytes()).err().into_iter().flatten().map(|it| it.pointer).collect()
}

#[test]
fn a_repeated_key_is_found_in_any_spelling_and_at_any_depth() {
    for (json, expected) in [
        (r#"{"a": 1, "a": 1}"#, &["/a"][..]),
        (r#"{"a" : 1, "\u0061"  : 2}"#, &["/a"]),
        (r#"[0, {"x/y": {"b": [], "c": ":", "b": {}}}]"#, &["/1/x~1y/b"]),
        (r#"{"a": {"b": 1, "b": 2}, "a": 3}"#, &["/a/b", "/a"]),
        (r#"{"a": "\": 1", "b": {"a": ":"}, "A": 1}"#, &[]),
    ] {
        assert_eq!(pointers(&json!(true), json), expected, "{json}");
    }
}

#[test]
fn mismatches_are_few_and_short_and_hold_no_value() {
    let schema = compiled(&json!({ "additionalProperties": { "items": { "enum": [1] } } }));
    let found = schema.check(json!({ "k".repeat(999): vec!["hunter2"; 5000] }).to_string().as_bytes()).unwrap_err();
    assert_eq!(found.len(), MAX_MISMATCHES);
    assert!(found.iter().all(|it| it.pointer.len() == MAX_TEXT_BYTES && !it.message.contains("hunter2")), "{found:?}");
}

#[test]
fn of_too_many_mismatches_the_first_are_named_and_under_a_long_key_none() {
    let schema = json!({ "additionalProperties": { "items": { "type": "string" } }, "required": ["z"] });
    let found = |key: &str| pointers(&schema, &json!({ key: vec![0; 200_000], "z": [] }).to_string());
    assert_eq!(found("a"), (0..MAX_MISMATCHES).map(|index| format!("/a/{index}")).collect::<Vec<_>>());
    assert_eq!(found(&"a".repeat(400_000)), [""]);
}

/// Each of `length` definitions applies the next `width` times, and the last is `end`.
fn chain(length: usize, width: usize, end: Value) -> Value {
    let link =
        |at: usize| json!({ "allOf": vec![json!({ "$ref": format!("#/$defs/{}", at + 1) }); width], "minItems": 0 });
    let links = (0..length).map(|at| (at.to_string(), link(at))).chain([(length.to_string(), end)]);
    json!({ "$ref": "#/$defs/0", "$defs": Value::from_iter(links) })
}

#[test]
fn references_that_multiply_or_chain_without_bound_do_not_compile() {
    for (length, width, compiles) in [(10, 2, true), (40, 2, false), (60, 1, true), (70, 1, false), (5000, 1, false)] {
        assert_eq!(Compiler::default().compile(&chain(length, width, json!(true)), &[]).is_ok(), compiles, "{length}");
    }
}

#[test]
fn a_deep_document_is_refused_before_it_fills_the_stack() {
    let schema = chain(60, 1, json!({ "type": "array", "items": { "$ref": "#" } }));
    for inner in ["", "1"] {
        assert_eq!(pointers(&schema, &format!("[[{inner}]]")).len(), inner.len());
    }
    assert_eq!(pointers(&schema, &format!("{}1{}", "[".repeat(126), "]".repeat(126))).len(), 1);
    let plain = json!({ "type": "array", "items": { "$ref": "#" } });
    assert_eq!(pointers(&plain, &format!("{}{}", "[".repeat(126), "]".repeat(126))), [""; 0]);
}

/// Without the bound on steps this would take 3^60 of them.
#[test]
fn a_recursive_schema_cannot_be_made_to_take_for_ever() {
    let branch = |name: &str| json!({ "type": "object", "properties": { "of": { "$ref": "#" } }, "required": [name] });
    for keyword in ["anyOf", "oneOf", "allOf"] {
        let schema = json!({ keyword: [branch("of"), branch("b"), branch("c")] });
        let deep = format!("{}1{}", r#"{"b": 1, "c": 1, "of":"#.repeat(60), "}".repeat(60));
        assert!(!pointers(&schema, &deep).is_empty(), "{keyword}");
    }
    assert_eq!(pointers(&json!({ "type": "string" }), r#""the bound is lifted again""#), [""; 0]);
}

#[test]
fn a_schema_that_is_only_itself_ends() {
    assert_eq!(pointers(&json!({ "$ref": "#", "type": "string" }), "1"), [""]);
}

#[test]
fn a_pattern_that_could_backtrack_does_not_compile_and_one_that_looks_so_is_linear() {
    for pattern in ["^(?=a)b", r"(a)\1"] {
        let error =
            Compiler::default().compile(&json!({ "properties": { "a": { "pattern": pattern } } }), &[]).unwrap_err();
        assert_eq!(
            (&*error.pointer, error.message.contains("linear time")),
            ("/properties/a/pattern", true),
            "{error}"
        );
    }
    assert_eq!(pointers(&json!({ "pattern": "^(a+)+$" }), &format!("\"{}!\"", "a".repeat(100_000))), [""]);
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf =
        prop_oneof![Just(Value::Null), any::<i8>().prop_map(Value::from), r#"[a:" \\]{0,3}"#.prop_map(Value::from)];
    leaf.prop_recursive(3, 24, 4, |inner| {
        let object = prop::collection::vec((r#"[ab:"]{0,2}"#, inner.clone()), 0..4).prop_map(Value::from_iter);
        prop_oneof![prop::collection::vec(inner, 0..4).prop_map(Value::from), object]
    })
}

proptest! {
    #[test]
    fn only_a_key_that_is_there_twice_counts_as_repeated(first in any_json(), second in any_json()) {
        let [once, twice] = ["y", "x"].map(|key| format!(r#"{{"x": {first:#}, "{key}": {second}}}"#));
        prop_assert_eq!(pointers(&json!(true), &once), [""; 0]);
        prop_assert_eq!(pointers(&json!(true), &twice), ["/x"]);
    }
}
