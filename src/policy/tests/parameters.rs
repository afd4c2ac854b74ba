//! Conditions on a parameter with text around it, and on the rest of a path.

use super::*;

fn status(pattern: &str, field: &str, expected: &str, path: &str) -> u16 {
    let rules = RuleSet::new(load(json!({ pattern: { "backend": "app", "x-condition": { field: expected } } })));
    let request = json!({ "method": "GET", "path": path, "claims": { "sub": "me" } }).to_string();
    explain(&rules, &DecisionSettings::DEFAULT, &Request::from_json(request.as_bytes()).unwrap()).status
}

#[test]
fn a_field_is_the_parameters_value_without_the_text_around_it() {
    for (pattern, field) in [
        ("/users/{id}.json", "user_id"),
        ("/users/{x}.json", "user_id"),
        ("/*/{x}.json", "user_id"),
        ("/users/{id}.json", "path.id"),
    ] {
        let paths = ["/users/me.json", "/users/m%65%2ejson", "/users/you.json", "/users/me.json.json"];
        assert_eq!(
            paths.map(|path| status(pattern, field, "{{X-User-ID}}", path)),
            [200, 200, 403, 403],
            "{pattern} {field}"
        );
    }
}

#[test]
fn a_named_rest_is_one_value() {
    for field in ["rest", "path.rest"] {
        let paths = ["/f/a/b", "/f/a/%62/", "/f/a", "/f/a/b/c", "/f", "/f/a//b"];
        assert_eq!(
            paths.map(|path| status("/f/{*rest}", field, "a/b", path)),
            [200, 200, 403, 403, 403, 400],
            "{field}"
        );
    }
    let paths = ["/users/me/a", "/users/you/a"];
    assert_eq!(paths.map(|path| status("/users/{*rest}", "user_id", "{{X-User-ID}}", path)), [200, 403]);
}
