use serde_json::json;

use super::*;
use crate::json_schema::Compiler;

#[test]
fn a_query_is_read_as_the_schemas_types() {
    let schema = json!({
        "$defs": { "page": { "properties": { "limit": { "type": "integer", "maximum": 100 } } } },
        "allOf": [{ "$ref": "#/$defs/page" }],
        "properties": {
            "ids": { "type": "array", "items": { "type": "integer" }, "maxItems": 2 },
            "code": { "type": "string", "maxLength": 3 },
            "open": { "anyOf": [{ "type": "boolean" }, { "const": "all" }] },
            "size": { "enum": [1, 2.5] },
            "price": { "maximum": 5 },
            "count": { "$anchor": "count", "type": "integer", "not": { "const": 0 } },
            "again": { "$ref": "#count" },
            "admin": { "not": { "const": true } },
        },
    });
    let schema = Compiler::default().compile(&schema, &[]).unwrap();
    let pointers =
        |query| check_query(&schema, query).err().into_iter().flatten().map(|it| it.pointer).collect::<Vec<_>>();
    for query in [
        "",
        "limit=100&code=007&open=true",
        "ids=1",
        "again=5&admin=false",
        "ids=1&ids=-2&open=all",
        "size=2.5&x&&y=a;b",
        "code=a+%C3%A9",
    ] {
        assert_eq!(pointers(query), [""; 0], "{query}");
    }
    for (query, pointer) in [
        ("limit=101", "/limit"),
        ("%6Cimit=101", "/limit"),
        ("limit=010", "/limit"),
        ("limit=1e1", "/limit"),
        ("limit=+1", "/limit"),
        ("limit=", "/limit"),
        ("limit=1&limit=1", "/limit"),
        ("x=1&x=2", "/x"),
        ("LIMIT=101", "/LIMIT"),
        ("limit[]=101", "/limit[]"),
        ("x=1;limit=101", "/x"),
        ("code=a;limit=101", "/code"),
        ("ids=1&ids=x", "/ids/1"),
        ("ids=1&ids=2&ids=3", "/ids"),
        ("open=1", "/open"),
        ("price=5.5", "/price"),
        ("price=0500", "/price"),
        ("again=0", "/again"),
        ("admin=true", "/admin"),
        ("admin=1", "/admin"),
        ("code=%FF", "/code"),
    ] {
        assert_eq!(pointers(query), [pointer], "{query}");
    }
    assert_eq!(pointers(&"&".repeat(1000)), [""]);
}

#[test]
fn only_a_body_that_every_backend_takes_for_json_is_read() {
    let status = |headers: &[(&'static str, &str)], length| {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        check_head(&headers, length).map_or_else(|refusal| refusal.kind.status().as_u16(), |()| 200)
    };
    for kind in ["application/json", "Application/JSON; charset=utf-8", "application/merge-patch+json"] {
        assert_eq!(status(&[("content-type", kind)], 1 << 20), 200, "{kind}");
    }
    for kind in [
        "",
        "text/plain",
        "text/plain; a=application/json",
        "application/json, text/xml",
        "application/json; charset=utf-16",
        "multipart/form-data+json",
    ] {
        assert_eq!(status(&[("content-type", kind)], 2), 415, "{kind}");
    }
    assert_eq!(status(&[], 2), 415);
    assert_eq!(status(&[("content-type", "application/json"), ("content-encoding", "gzip")], 2), 415);
    assert_eq!(status(&[("content-type", "application/json")], (1 << 20) + 1), 413);
}
