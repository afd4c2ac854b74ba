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
fn a_document_with_too_many_mismatches_to_list_gets_its_first() {
    let list = json!(vec![0; 2 * MAX_STEPS]).to_string();
    assert_eq!(pointers(&json!({ "items": { "type": "string" } }), &list), ["/0"]);
}

/// Without the bound on steps this would take 3^60 of them.
#[test]
fn a_recursive_schema_cannot_be_made_to_take_for_ever() {
    let branch = |name: &str| json!({ "type": "object", "properties": { "of": { "$ref": "#" } }, "required": [name] });
    for keyword in ["anyOf", "oneOf", "allOf"] {
        let schema = json!({ keyword: [branch("of"), branch("b"), branch("c")] });
        let deep = format!("{}1{}", r#"{"b": 1, "c": 1, "of":"#.repeat(60), "}".repeat(60));
        assert_eq!(pointers(&schema, &deep).len(), 1, "{keyword}");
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
