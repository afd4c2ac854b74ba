//! Invariants about what a backend receives.

use super::*;

fn admin_pages() -> Value {
    json!({ "backend": "app", "paths": ["/admin/**"], "requires": needs("admin") })
}

fn beside_admin(public: Value) -> Value {
    let public = with(&json!({ "public": true, "backend": "other", "strip_prefix": "/public" }), public);
    json!({ "/admin/**": needs("admin"), "/public/**": public })
}

#[test]
fn each_way_to_the_backend_is_followed() {
    expect_holds(&beside_admin(json!({})), &admin_pages());
    expect_holds(&beside_admin(json!({ "backend": { "split": { "app": 0, "other": 1 } } })), &admin_pages());
    expect_holds(&beside_admin(json!({ "mirror": { "backend": "app", "percent": 0 } })), &admin_pages());
    for way in [
        json!({ "backend": "app" }),
        json!({ "backend": "alias" }),
        json!({ "fallback_backend": "app" }),
        json!({ "mirror": { "backend": "app", "percent": 1 } }),
    ] {
        expect_broken(&beside_admin(way), &admin_pages(), "GET /public/admin");
    }
    let routed = json!({ "id": "r", "priority": 1, "backend": "app", "match": { "cookies": { "beta": "1" } } });
    let file = with(&beside_admin(json!({})), json!({ "routing": { "rules": [routed] } }));
    assert_eq!(expect_broken(&file, &admin_pages(), "GET /public/admin")["headers"]["cookie"], "beta=1");
}

#[test]
fn the_example_is_a_caller_on_the_narrow_side_of_a_split() {
    let split = json!({ "backend": { "split": { "app": 1, "other": 499 } } });
    let own = json!({ "x-condition": { "path.id": "{{X-User-ID}}" } });
    for access in [json!({ "public": true }), json!({}), json!({ "auth": "api_key" }), own] {
        let finding =
            finding(&json!({ "/{id}": with(&split, access) }), &json!({ "backend": "app", "requires": "closed" }));
        assert_eq!(json!(finding)["example"]["expect"]["backend"], "app", "{}", json!(finding));
    }
}

#[test]
fn a_fallback_gets_no_write_and_a_mirror_only_if_it_says_so() {
    let read_only = json!({ "backend": "other", "method": ["POST", "PUT", "PATCH", "DELETE"], "requires": "closed" });
    expect_holds(&json!({ "/**": { "fallback_backend": "other", "mirror": { "backend": "other" } } }), &read_only);
    expect_broken(&json!({ "/**": { "mirror": { "backend": "other", "writes": true } } }), &read_only, "POST /");
}

#[test]
fn the_path_in_a_backends_url_is_part_of_what_it_receives() {
    let file = json!({ "/a/**": { "backend": "inner", "public": true }, "/b/**": { "public": true } });
    let guarded = |backend, paths| json!({ "backend": backend, "paths": paths, "requires": {} });
    expect_broken(&file, &guarded("inner", "/inner/a/x"), "GET /a/x");
    expect_broken(&file, &guarded("app", "/inner/**"), "GET /a");
    // It shares the server of `app`, but only the paths under its own URL.
    assert!(finding(&file, &guarded("inner", "/b/**")).warning.is_some());
}

#[test]
fn a_rewrite_is_followed_back_through_its_parameters() {
    let public = |pattern: &str, rewrite| json!({ pattern: { "public": true, "rewrite": rewrite } });
    let files = with(&admin_pages(), json!({ "paths": "/admin/{x}.csv" }));
    expect_broken(&public("/p/{a}/v{b}", "/{b}/{a}"), &files, "GET /p/1.csv/vadmin");
    expect_broken(&public("/p/{a}", "/ad{a}/x.csv"), &files, "GET /p/min");
    expect_broken(&public("/p/{*rest}", "/{*rest}"), &files, "GET /p/admin/1.csv");
    expect_holds(&public("/p/{a}", "/{a}/{a}"), &with(&files, json!({ "paths": "/admin/x" })));
    expect_holds(&public("/p/{*rest}", "/files/{*rest}"), &files);
}

#[test]
fn a_guard_on_the_other_way_closes_it_in_every_spelling() {
    let guard = with(&needs("admin"), json!({ "strip_prefix": "/public" }));
    let file = with(&beside_admin(json!({ "backend": "app" })), json!({ "/public/admin/**": guard }));
    expect_holds(&file, &admin_pages());
    expect_holds(&with(&file, json!({ "path_case": "sensitive" })), &admin_pages());
    let rewritten = json!({ "/**": { "backend": "other" }, "/me/{id}": { "rewrite": "/users/{id}" } });
    let secrets = json!({ "backend": "app", "paths": "/users/*/secrets", "requires": needs("admin") });
    expect_holds(&with(&rewritten, json!({ "/users/{id}/secrets": needs("admin") })), &secrets);
    expect_broken(&rewritten, &secrets, "GET /me/1%2Fsecrets");
}

#[test]
fn sending_a_path_elsewhere_does_not_keep_its_other_spellings_from_the_backend() {
    let closed = json!({ "backend": "app", "paths": "/internal/**", "requires": "closed" });
    let routed = json!({ "id": "r", "priority": 1, "backend": "other", "match": { "base_path": "internal" } });
    for file in [json!({ "/internal/**": { "backend": "other" } }), json!({ "routing": { "rules": [routed] } })] {
        let file = with(&file, json!({ "/**": {} }));
        expect_broken(&file, &closed, "GET /INTERNAL");
        expect_broken(&with(&file, json!({ "path_case": "sensitive" })), &closed, "GET /internal%20");
    }
    // Path safety refuses them where the two rules ask for different things.
    expect_holds(&json!({ "/**": {}, "/internal/**": with(&needs("admin"), json!({ "backend": "other" })) }), &closed);
}

#[test]
fn a_parameter_can_hold_more_segments_where_their_rule_asks_the_same() {
    let only_files = json!({ "backend": "app", "except": "/files/*", "requires": "closed" });
    expect_holds(&json!({ "/files/{name}": {} }), &only_files);
    expect_holds(&json!({ "/files/{name}": {}, "/**": { "backend": "other", "public": true } }), &only_files);
    let file = json!({ "/files/{name}": {}, "/**": { "backend": "other" } });
    expect_broken(&file, &only_files, "GET /files/1%2F1");
    expect_holds(&file, &with(&only_files, json!({ "except": "/files/**" })));
    let only_json = with(&only_files, json!({ "except": ["/files/{name}.json", "/files/*/*/**", "/files"] }));
    expect_broken(
        &json!({ "/files/{name}.json": {}, "/**": { "backend": "other" } }),
        &only_json,
        "GET /files/1;.json",
    );
}

#[test]
fn a_search_that_meets_its_bound_proves_nothing() {
    let pattern = |segment: &str| format!("/{segment}").repeat(12);
    let file = json!({ pattern("a{x}"): { "public": true } });
    let finding = finding(
        &file,
        &json!({ "paths": pattern("{x}b"), "except": pattern("{x}b").replace("{x}b", "{y}b") + "/x", "requires": "closed" }),
    );
    assert!(!finding.holds && finding.reason.unwrap().contains("bound"));
}

fn routed(rules: &[(Value, &str)]) -> Value {
    let numbered = rules.iter().zip(1..).map(|((matches, backend), number)| {
        json!({ "id": format!("r{number}"), "priority": number, "backend": backend, "match": matches })
    });
    json!({ "/**": { "optional_auth": true }, "routing": { "rules": Value::from_iter(numbered) } })
}

#[test]
fn a_routing_rule_on_the_tenant_lets_only_its_callers_through() {
    let file = routed(&[(json!({ "tenant": "acme" }), "other")]);
    let only = |tenant| json!({ "backend": "other", "requires": { "x-condition": { "header.X-Tenant-ID": tenant } } });
    expect_holds(&file, &only("acme"));
    assert_eq!(expect_broken(&file, &only("globex"), "GET /")["claims"]["tenant"], "acme");
}

#[test]
fn an_example_passes_the_routing_rules_before_its_own() {
    let (exact, wider) =
        (json!({ "headers": { "x-v": "v2" } }), json!({ "headers": { "x-v": "v2*" }, "host": "*.a.test" }));
    let file = routed(&[(exact, "app"), (wider, "other")]);
    let example = expect_broken(&file, &json!({ "backend": "other", "requires": "closed" }), "GET /");
    assert_eq!(example["headers"], json!({ "host": "any.a.test", "x-v": "v2-any" }));
}

#[test]
fn a_backend_on_two_hosts_does_not_make_them_one() {
    let backends =
        json!({ "both": { "urls": ["http://a.test", "http://b.test"] }, "a": "http://a.test", "b": "http://b.test" });
    let closed = json!([{ "name": "n", "backend": "a", "requires": "closed" }]);
    for (backend, holds) in [("b", true), ("both", false)] {
        let rules = RuleSet::new(load_as_written(json!({ "backends": backends, "/**": { "backend": backend } })));
        assert_eq!(findings(&rules, &DecisionSettings::DEFAULT, &closed)[0].holds, holds);
    }
}

#[test]
fn what_a_variable_has_filled_is_in_no_finding() {
    let backends = json!({ "app": "http://a.test", "hook": "http://a.test/in/${env:SECRET}" });
    for backend in ["app", "hook"] {
        let file = json!({ "backends": backends, "/**": { "backend": backend } }).to_string();
        let file =
            crate::config::route_file::parse(file.as_bytes(), &|name| (name == "SECRET").then(|| "Hunter2".into()));
        let closed = json!([{ "name": "n", "backend": "hook", "requires": "closed" }]);
        let found = json!(findings(&RuleSet::new(file.unwrap()), &DecisionSettings::DEFAULT, &closed));
        assert!(found[0]["example"].is_object() && !found.to_string().contains("unter2"), "{found}");
    }
}
