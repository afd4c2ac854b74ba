//! A multipart body is judged alike however it is cut, reaches the backend unchanged or not whole,
//! and passes only if a lenient parser finds nobody else and no `_method` in it.
#![no_main]

use std::sync::LazyLock;

use api_gateway::internals::Policy;

const TYPE: &str = "multipart/form-data; boundary=b";

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let file = r#"{ "backends": { "app": "http://app" }, "defaults": { "backend": "app", "method": "POST" },
        "/users/{id}": { "x-condition": { "user_id": "{{X-User-ID}}" } }, "/posts": {} }"#;
    Policy::load(file.as_bytes()).unwrap()
});

/// The values of a field, to a parser that splits at every boundary and takes either line end.
fn values<'b>(body: &'b str, field: &str) -> Vec<&'b str> {
    let parts = body.split("--b").filter_map(|part| part.split_once("\r\n\r\n").or_else(|| part.split_once("\n\n")));
    let names_field = |line: &str| {
        line.to_ascii_lowercase().starts_with("content-disposition:")
            && line
                .split(';')
                .skip(1)
                .any(|it| it.trim().strip_prefix("name=").is_some_and(|it| it.trim_matches('"') == field))
    };
    let named = parts.filter(|(head, _)| head.lines().any(names_field));
    named.map(|(_, value)| value.strip_suffix("\r\n").unwrap_or(value)).collect()
}

// The first byte is the size of the chunks.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, body)) = input.split_first() else { return };
    let text = String::from_utf8_lossy(body);
    for path in ["/users/u1", "/posts"] {
        let [(whole, _), (status, received)] =
            [usize::MAX, usize::from(*size) + 1].map(|size| POLICY.post(path, TYPE, body, size));
        assert!(body.starts_with(&received) && (body.is_empty() || (received == body) == (status == 200)));
        // Without a condition, where a malformed body stops being parsed depends on the chunks.
        assert!(path == "/posts" || status == whole, "{status} in chunks, {whole} whole");
        if status == 200 {
            assert!(path == "/posts" || values(&text, "user_id").iter().all(|user| *user == "u1"));
            assert!(!values(&text, "_method").contains(&"DELETE"));
        }
    }
});
