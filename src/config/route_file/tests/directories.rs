use super::*;

fn directory(files: &[(&str, &str)]) -> Document {
    Document::Directory(files.iter().map(|(name, text)| (name.to_string(), text.to_string().into())).collect())
}

const ROUTING: &str = "routing: {rules: [{id: a, priority: 1, backend: any}]}";

#[test]
fn files_join_and_each_keeps_its_own_defaults() {
    let second = r#"{"backends": {"b": "http://b"}, "/b": {"backend": "a"}, "/a": {"backend": "b", "method": "PUT"},
        "routing": {"mode": "routes_only", "rules": [{"id": "b", "priority": 2, "backend": "b"}]}}"#;
    let first =
        format!("backends: {{a: 'http://a'}}\ndefaults: {{public: true, backend: b}}\n/a: {{method: GET}}\n{ROUTING}");
    let document = directory(&[("a.yaml", &first), ("b.json", second)]);
    for document in [Document::from_stored(document.to_stored().into()), document] {
        let loaded = served(&document, &[]).unwrap();
        let rules = loaded.rules.iter().map(|rule| format!("{} {}: {}", rule.pattern, rule.line, rule.is_public()));
        let expected = ["/a line 3 of a.yaml: true", "/b line 1 of b.json: false", "/a line 1 of b.json: false"];
        assert_eq!((rules.collect::<Vec<_>>(), loaded.routing.rules.len()), (expected.map(String::from).into(), 2));
    }
}

#[test]
fn whatever_two_files_define_is_an_error_that_names_both() {
    for twice in [
        "/a: {backend: any}",
        "backends: {a: 'http://a'}",
        "tiers: {free: {burst: 1}}",
        "issuers: {a: {issuer: 'https://a', audience: a}}",
        "cors: {origins: '*'}",
        "path_case: sensitive",
        "routing: {mode: routes_only}",
        ROUTING,
    ] {
        let error = served(&directory(&[("a.yaml", twice), ("b.yml", &format!("\n{twice}"))]), &[]).unwrap_err();
        assert!(error.starts_with("r/b.yml:2:") && error.contains("line 1 of a.yaml"), "{twice}: {error}");
    }
}

#[test]
fn a_mistake_is_placed_in_its_own_file() {
    for (name, text, start) in
        [("b.json", "{\n \"/b\": 1}", "r/b.json:2:8:"), ("b.json", "{", "r/b.json:1:"), ("b.yaml", "", "r/b.yaml:1:1:")]
    {
        let error = served(&directory(&[("a.yaml", ROUTING), (name, text), ("c.yaml", "/c: {backend: any}")]), &[])
            .unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn a_stored_file_is_its_own_bytes() {
    for text in [EXAMPLE, "{/a: {backend: any}}"] {
        let stored = file(Syntax::Yaml, text).to_stored();
        assert!(stored == text && served(&Document::from_stored(stored.into()), &[]).is_ok());
    }
}
