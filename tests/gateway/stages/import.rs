//! `import-openapi --validate`, with its rules in force.

use super::*;

/// The gateway with the spec's rules, and what the import warned of.
async fn imported(spec: Value) -> (Backend, Gateway, String) {
    let app = Backend::echo();
    let arguments = ["import-openapi", "-", "--backend", "app", "--url", &app.url(), "--validate"];
    let ran = run_with_input(api_gateway().args(arguments), spec.to_string().as_bytes()).await;
    let gateway = Gateway::with_routes(&ran.expect(0).stdout).start().await;
    (app, gateway, ran.stderr)
}

#[tokio::test]
async fn the_habits_of_openapi_3_0_refuse_no_honest_caller() {
    let to = |name: &str| json!({ "$ref": format!("#/components/schemas/{name}") });
    let body = |types: &[&str], required: bool| json!({ "required": required, "content": Value::from_iter(types.iter().map(|kind| (*kind, json!({ "schema": to("Pet") })))) });
    let pet = json!({
        "type": "object", "required": ["id", "name"],
        "properties": {
            "id": { "type": "integer", "readOnly": true },
            "name": { "type": "string", "pattern": "^(?!x)", "maxLength": 3 },
            "description": { "type": "string", "nullable": true },
            "kind": { "type": "string", "enum": ["cat"], "nullable": true },
            "weight": { "type": "number", "minimum": 0, "exclusiveMinimum": true },
            "mother": { "allOf": [to("Pet")], "nullable": true },
            "host": { "oneOf": [{ "type": "string", "format": "ipv4" }, { "type": "string", "format": "ipv6" }] },
            "role": { "not": { "pattern": "^(?=admin)" } },
            "twin": { "allOf": [to("Pet"), { "required": ["id"] }] },
            "owner": { "$ref": "people.yaml#/Person" },
        },
    });
    let parameters = json!([
        { "name": "limit", "in": "query", "required": true, "schema": { "type": "integer", "maximum": 9 } },
        { "name": "tag", "in": "query", "schema": { "type": "array", "items": { "type": "integer" } } },
        { "name": "ids", "in": "query", "explode": false, "schema": { "type": "array", "items": { "type": "integer" } } },
        { "name": "filter", "in": "query", "style": "deepObject", "schema": to("Pet") },
    ]);
    let pets = json!({
        "get": { "parameters": parameters },
        "post": { "requestBody": body(&["application/json"], true) },
        "patch": { "requestBody": body(&["application/json", "application/merge-patch+json"], false) },
        "put": { "requestBody": body(&["application/json", "application/xml"], true) },
    });
    let spec = json!({ "openapi": "3.0.3", "security": [], "paths": { "/pets": pets }, "components": { "schemas": { "Pet": pet } } });
    let (_app, gateway, warnings) = imported(spec).await;
    for part in [
        "/name/pattern` is not checked",
        "people.yaml",
        "`ids` are not checked",
        "`filter` is not checked",
        "application/xml",
    ] {
        assert!(warnings.contains(part), "{part} in {warnings}");
    }
    for (changes, status) in [
        (
            json!({ "weight": 0.1, "owner": 1, "mother": { "name": "ma", "description": null, "kind": null, "mother": null } }),
            200,
        ),
        (json!({ "host": "::1", "role": "user", "twin": { "name": "bo" } }), 200),
        (json!({ "host": 1 }), 422),
        (json!({ "weight": 0 }), 422),
        (json!({ "kind": "dog" }), 422),
        (json!({ "description": 1 }), 422),
        (json!({ "mother": { "name": "long" } }), 422),
        (json!({ "name": null }), 422),
    ] {
        gateway.post("/pets").json(merged(json!({ "name": "rex" }), changes)).await.expect(status);
    }
    for (query, status) in [
        ("limit=9&tag=1&tag=2&ids=1,2&filter[a][]=1&filter[a][]=2", 200),
        ("limit=10", 422),
        ("", 422),
        ("limit=1&tag=x", 422),
    ] {
        gateway.get(&format!("/pets?{query}")).await.expect(status);
    }
    assert_eq!([gateway.post("/pets").await.status, gateway.request("PATCH", "/pets").await.status], [422, 200]);
    gateway.request("PUT", "/pets").header("content-type", "application/xml").body("<pet/>").await.expect(200);
}

#[tokio::test]
async fn swagger_2_has_its_schemas_in_its_parameters() {
    let parameters = json!([
        { "name": "pet", "in": "body", "required": true, "schema": { "$ref": "#/definitions/Page«Pet»" } },
        { "name": "n", "in": "query", "type": "array", "collectionFormat": "multi", "items": { "type": "integer" } },
    ]);
    let definitions = json!({ "Page«Pet»": { "type": "array", "items": { "type": "string", "x-nullable": true } } });
    let spec = json!({ "swagger": "2.0", "security": [], "paths": { "/pets": { "post": { "parameters": parameters } } }, "definitions": definitions });
    let (_app, gateway, _) = imported(spec).await;
    for (path, body, status) in
        [("/pets?n=1&n=2", json!(["a", null]), 200), ("/pets?n=x", json!([]), 422), ("/pets", json!([1]), 422)]
    {
        gateway.post(path).json(body).await.expect(status);
    }
}
