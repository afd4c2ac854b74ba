//! `authorizers`, `schemas` and the fields of a rule that use them, `cache` and `mirror`.

use serde_json::json;

use super::problems;
use crate::config::route_file::fixtures::load;

#[test]
fn each_mistake_in_a_schema_is_reported_once_and_where_it_is() {
    let file = r##"{ "backends": { "app": "http://app.test" }, "defaults": { "backend": "app" },
"schemas": {
  "order": { "properties": { "a": { "$ref": "#/schemas/lnie" }, "b": { "$ref": "#/$defs/b" } } },
  "line": { "properties": { "count": { "type": "int" } } },
  "far": { "items": { "$ref": "file:///etc/passwd" } },
  "a/b": true,
  "twice": { "type": "string", "type": "null" },
  "part": { "$ref": "#/schemas/line/properties/cuont" }
},
"/a": { "validate": { "body": "order", "query": "ordre" } },
"/b": { "validate": { "body": { "pattern": "(?=a)" } } },
"/c": { "validate": { "body": 1 } },
"/d": { "validate": {} } }"##;
    let expected = [
        "3:45 unknown schema `lnie`; did you mean `line`?",
        "3:80 this `$ref` leads nowhere: the schema has no `/$defs/b`",
        "4:48 invalid schema: \"int\"",
        "5:31 a `$ref` stays inside the route file",
        "6:3 a schema's name has only",
        "7:32 repeated key `type`",
        "8:21 this `$ref` leads nowhere",
        "10:49 unknown schema `ordre`; did you mean `order`?",
        "11:44 invalid schema",
        "12:31 expected a JSON Schema, found 1",
        "13:21 `validate` needs `body` or `query`",
    ];
    let found = problems(file);
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(|(it, start)| it.starts_with(start)),
        "{found:#?}"
    );
}

#[test]
fn a_reference_finds_a_named_schema_a_part_of_one_or_a_part_of_its_own() {
    let named = json!({
        "$id": "https://shop.test/tree",
        "$defs": { "id": { "type": "integer" } },
        "properties": { "id": { "$ref": "#/$defs/id" }, "kids": { "items": { "$ref": "#" } }, "tag": { "$ref": "tag" } },
    });
    let own = json!({
        "$defs": { "id": { "$anchor": "text", "type": "string" } },
        "properties": {
            "tree": { "$ref": "#/schemas/tree" }, "part": { "$ref": "#/schemas/tree/$defs/id" }, "own": { "$ref": "#text" },
            "data": { "const": { "$ref": "#/schemas/none" } },
        },
    });
    let file = load(
        json!({ "schemas": { "tree": named, "tag": { "maxLength": 1 } }, "/a": { "backend": "app", "validate": { "body": own } } }),
    );
    let schema = file.rules[0].validation.as_ref().unwrap().body.as_ref().unwrap();
    let good = json!({ "tree": { "kids": [{ "id": 1, "tag": "a" }] }, "part": 1, "own": "a", "data": { "$ref": "#/schemas/none" } });
    assert_eq!(schema.check(good.to_string().as_bytes()), Ok(()));
    let bad = json!({ "tree": { "kids": [{ "id": "a", "tag": "ab" }] }, "part": "a", "own": 1 });
    let mut pointers: Vec<_> =
        schema.check(bad.to_string().as_bytes()).unwrap_err().into_iter().map(|it| it.pointer).collect();
    pointers.sort();
    assert_eq!(pointers, ["/own", "/part", "/tree/kids/0/id", "/tree/kids/0/tag"]);
}

#[test]
fn mistakes_in_the_other_stages() {
    for (entries, message) in [
        (json!({ "/a": { "authorize": "pdp" } }), "unknown authorizer `pdp`; define it under `authorizers`"),
        (json!({ "authorizers": { "pdp": { "url": "pdp:80" } }, "/a": { "authorize": "pdp" } }), "expected an http://"),
        (
            json!({ "authorizers": { "pdp": { "url": "http://a", "token": "a\nb" } } }),
            "`token` has a character that no header can carry",
        ),
        (json!({ "/a": { "any_of": [{ "authorize": "pdp" }] } }), "unknown field `authorize`"),
        (json!({ "/a": { "cache": { "per": "tenant" } } }), "`ttl` is missing"),
        (json!({ "/a": { "cache": { "ttl": 1, "per": "tenants" } } }), "did you mean `tenant`?"),
        (json!({ "/a": { "mirror": { "backend": "ap" } } }), "unknown backend `ap`"),
        (json!({ "/a": { "mirror": { "backend": "app", "percent": 101 } } }), "from 0 to 100"),
    ] {
        let mut file = entries;
        (file["backends"], file["defaults"]) = (json!({ "app": "http://app.test" }), json!({ "backend": "app" }));
        let found = problems(file.to_string());
        assert!(found.len() == 1 && found[0].contains(message), "{file}: {found:#?}");
    }
}
