use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::config::route_file::fixtures::seeded;

fn rules(yaml: &str) -> Result<Vec<Value>, String> {
    let loaded = served(&file(Syntax::Yaml, format!("defaults: {{backend: any}}\n{yaml}")), &[])?;
    Ok(loaded.rules.iter().map(|rule| serde_json::from_str(&rule.json).unwrap()).collect())
}

#[test]
fn plain_text_is_typed_as_yaml_1_2_says() {
    let body = "[no, on, True, ~, 1_000, 0x1F, 0o17, +5, .5, 5., -1e3, 1.2.3, 12:30, '1', !!str 2, 2001-01-01]";
    let expected =
        json!(["no", "on", true, null, "1_000", 31, 15, 5, 0.5, 5, -1e3, "1.2.3", "12:30", "1", "2", "2001-01-01"]);
    assert_eq!(rules(&format!("/a: {{fallback: {{body: {body}}}}}")).unwrap()[0]["fallback"]["body"], expected);
}

#[test]
fn aliases_and_merges_are_written_out() {
    let rules =
        rules("/a: &admin {x-required-permission: p, retry: 0}\n/b: *admin\n/c:\n  <<: *admin\n  retry: 2\n").unwrap();
    let rule = |retry: u8| json!({ "backend": "any", "x-required-permission": "p", "retry": retry });
    assert_eq!(rules, [rule(0), rule(0), rule(2)]);
}

#[test]
fn a_mistake_has_its_line_and_column() {
    for (yaml, place, message) in [
        ("/é:\n  public: yes\n", "3:11", "expected true or false"),
        ("/é: {retyr: 1}\n", "2:6", "did you mean `retry`?"),
        ("/a: {}\n/a: {}\n", "3:1", "also on line 2"),
        ("/a:\n  x-required-permission:\n  retry: 1\n", "3:3", "a value is missing"),
        ("/a:\n", "2:1", "a value is missing"),
        ("/a:\n  x-condition:\n    id: {{X-User-ID}}\n", "4:10", "goes in quotes"),
        ("/a:\n\tretry: 1\n", "3:", "not tabs"),
        ("/a: {retry: 01}\n", "2:13", "no leading zero"),
        ("/a: {timeout: .inf}\n", "2:15", "plain digits"),
        ("/a: {backend: !Ref app}\n", "2:", "tag"),
        ("/a: {}\n---\n/b: {}\n", "4:1", "second YAML document"),
        ("/a: &a {any_of: [*a]}\n", "2:18", "inside what it names"),
        ("/a: *gone\n", "2:5", "invalid YAML"),
        ("/a:\n  retry:\u{a0}1\n", "3:3", "no-break space"),
        ("/a: {'<<': {}}\n", "2:6", "unknown field `<<`"),
        ("/a: {<<: 1}\n", "2:5", "takes a mapping"),
        ("/a: {timeout: 3x}\n", "2:15", "such as `3s`"),
    ] {
        let error = rules(yaml).unwrap_err();
        assert!(error.starts_with(&format!("r:{place}")) && error.contains(message), "{yaml}: {error}");
    }
    assert!(served(&file(Syntax::Yaml, "# nothing\n---\n"), &[]).unwrap_err().contains("empty"));
}

#[test]
fn aliases_count_toward_size_and_depth() {
    let chain = |links: usize, value: &dyn Fn(usize) -> String| {
        let rest: String = (1..=links).map(|n| format!("      - &a{n} {}\n", value(n - 1))).collect();
        rules(&format!("/a:\n  fallback:\n    body:\n      - &a0 x\n{rest}"))
    };
    assert!(chain(40, &|n| format!("[*a{n}, *a{n}]")).unwrap_err().contains("larger than 16 MiB"));
    assert!(chain(61, &|n| format!("[*a{n}]")).unwrap_err().contains("deeper than 64"));
    assert!(chain(60, &|n| format!("[*a{n}]")).is_ok());
    assert!(rules(&format!("/a:\n{}x", "- ".repeat(100_000))).unwrap_err().contains("deeper than 64"));
}

#[test]
fn with_no_name_to_go_by_the_text_tells_its_syntax() {
    let json = r#"{"/a": {"backend": "any"}}"#;
    let yaml =
        ["/**: {backend: any}\n/a/*/{id}: {backend: any}", "/*/a: {backend: any}", "---\n/a: {backend: any}\n---\n"];
    for text in
        yaml.map(String::from).into_iter().chain([format!("/*: a note */ {json}"), format!("// a note\n{json}")])
    {
        for syntax in [Syntax::Unknown, Syntax::Yaml] {
            assert!(served(&file(syntax, &text), &[]).is_ok(), "{text}");
        }
    }
    assert!(served(&file(Syntax::Unknown, "{'/a': {}}"), &[]).unwrap_err().contains("invalid JSON"));
    assert!(served(&file(Syntax::Json, yaml[2]), &[]).unwrap_err().contains("invalid JSON"));
}

#[test]
fn times_and_sizes_take_units() {
    let yaml = "backends: {app: {url: 'http://app', idle_timeout: 2m}}\ncors: {origins: '*', max_age: 1h}\n\
                /a: {backend: app, timeout: 1.5s, max_body_bytes: 10MiB, fallback: {stale_for: 250ms}}";
    let loaded = served(&file(Syntax::Yaml, yaml), &[]).unwrap();
    let (rule, idle_timeout) = (&loaded.rules[0], Some(loaded.backends[0].idle_timeout));
    assert_eq!(
        [idle_timeout, rule.timeout, rule.stale_for].map(|time| time.unwrap().as_millis()),
        [120_000, 1500, 250]
    );
    assert_eq!((loaded.cors.unwrap().max_age, rule.max_body_bytes), (3600, 10 << 20));
    for field in
        ["timeout: 0s", "timeout: 0.5ms", "timeout: 8d", "timeout: '3000'", "timeout: 1KiB", "max_body_bytes: 10M"]
    {
        assert!(rules(&format!("/a: {{{field}}}")).unwrap_err().contains("with a unit"), "{field}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_text_loads_or_has_a_place(rest in r#"(/a|retry|&x|\*x|<<|~|1|[-:?!|>#{}\[\],'"\n\t ]|.){0,24}"#) {
        if let Err(error) = rules(&rest) {
            prop_assert!(error.starts_with("r:") && !error.contains("invalid JSON"), "{error}");
        }
    }
}
