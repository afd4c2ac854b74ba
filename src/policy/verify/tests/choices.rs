//! `paths`, `except` and `method`.

use super::*;

fn admin_pages() -> Value {
    json!({ "paths": ["/admin/**"], "requires": needs("admin") })
}

#[test]
fn the_most_specific_rule_for_each_method_decides() {
    let file = json!({ "/**": { "public": true }, "/admin/**": needs("admin") });
    expect_holds(&file, &admin_pages());
    expect_broken(&with(&file, json!({ "/admin/*/export": {} })), &admin_pages(), "GET /admin/1/export");
    expect_broken(&with(&file, json!({ "/admin/{x}.csv": {} })), &admin_pages(), "GET /admin/1.csv");
    let only_reads = with(&needs("admin"), json!({ "method": "GET" }));
    expect_broken(&with(&file, json!({ "/admin/**": only_reads })), &admin_pages(), "POST /admin");
    // `/admin/*/**` leaves `/admin` itself to the wildcard.
    expect_broken(&json!({ "/**": {}, "/admin/*/**": needs("admin") }), &admin_pages(), "GET /admin");
    // A wildcard further left loses to the literal.
    expect_holds(&with(&file, json!({ "/*/export": { "public": true } })), &admin_pages());
}

#[test]
fn a_method_that_no_rule_names_is_a_method_too() {
    let usual = with(&needs("admin"), json!({ "method": ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] }));
    let file = json!({ "/**": {}, "/admin/**": usual });
    expect_broken(&file, &admin_pages(), "OTHER /admin");
    expect_broken(&file, &with(&admin_pages(), json!({ "method": "PURGE" })), "PURGE /admin");
    expect_holds(&file, &with(&admin_pages(), json!({ "method": ["GET", "CONNECT"] })));
}

#[test]
fn head_follows_get() {
    let file = json!({ "/a": [{ "method": "GET" }, { "method": "HEAD", "public": true }] });
    expect_broken(&file, &json!({ "method": "GET", "requires": {} }), "HEAD /a");
    expect_broken(&json!({ "/a": { "method": "GET" } }), &json!({ "method": "HEAD", "requires": "closed" }), "HEAD /a");
}

#[test]
fn a_post_that_names_a_method_counts_as_that_method() {
    let deletes = json!({ "method": "DELETE", "requires": needs("admin") });
    let file = |post| json!({ "/a": [with(&needs("admin"), json!({ "method": "DELETE" })), post] });
    expect_holds(&file(json!({ "method": "POST", "public": true })), &deletes);
    expect_broken(
        &file(json!({ "method": "POST", "allow_method_override": true })),
        &deletes,
        "POST /a?_method=DELETE",
    );

    // It meets the rule for DELETE, but goes where a POST does.
    let no_deletes = json!({ "backend": "other", "method": "DELETE", "requires": "closed" });
    let example =
        expect_broken(&file(json!({ "method": "POST", "backend": "other" })), &no_deletes, "POST /a?_method=DELETE");
    assert_eq!(example["claims"]["permissions"], json!(["admin"]));
    expect_holds(&file(json!({ "method": "POST", "backend": "other", "public": true })), &no_deletes);
}

#[test]
fn exceptions_may_cover_a_rule_only_together() {
    let file = json!({ "/**": {}, "/auth/**": { "public": true } });
    let open = |except| json!({ "except": except, "requires": {} });
    expect_holds(&file, &open(json!(["/auth", "/auth/*", "/*/*/*/**"])));
    expect_broken(&file, &open(json!(["/auth", "/auth/*", "/*/*/*/*/**"])), "GET /auth/1/1");
    expect_broken(&file, &open(json!("/Auth/**")), "GET /auth");
}

#[test]
fn a_path_in_another_letter_case_is_chosen_unless_backends_mind_it() {
    let file = json!({ "/Admin/**": { "public": true } });
    expect_broken(&file, &admin_pages(), "GET /Admin");
    expect_holds(&with(&file, json!({ "path_case": "sensitive" })), &admin_pages());
    let health = json!({ "/**": { "public": true }, "/admin/**": needs("admin"), "/admin/health": { "public": true } });
    expect_holds(&health, &with(&admin_pages(), json!({ "except": "/admin/health" })));
}

#[test]
fn a_segment_may_be_too_short_for_two_affixes_together() {
    let file = json!({ "/ab{x}": { "public": true } });
    expect_broken(&file, &json!({ "paths": "/{x}bc", "except": "/ab{x}bc", "requires": {} }), "GET /abbc");
}

#[test]
fn in_rules_only_mode_a_request_must_match_a_routing_rule() {
    let routed = json!({ "id": "r", "priority": 1, "backend": "app", "match": { "base_path": "a", "host": "x.test" } });
    let file = json!({ "/**": { "public": true }, "routing": { "mode": "rules_only", "rules": [routed] } });
    expect_holds(&file, &json!({ "paths": "/b/**", "requires": "closed" }));
    assert_eq!(expect_broken(&file, &json!({ "requires": {} }), "GET /a")["headers"]["host"], "x.test");
}

#[test]
fn a_path_of_the_gateways_own_reaches_a_rule_with_a_trailing_slash() {
    expect_broken(&json!({ "/**": {} }), &json!({ "paths": "/healthz", "requires": "closed" }), "GET /healthz/");
}

#[test]
fn choosing_no_request_gets_a_warning_unless_only_a_method_is_closed() {
    let file = json!({ "/admin/**": with(&needs("admin"), json!({ "method": "GET" })) });
    for (invariant, warns) in [
        (admin_pages(), false),
        (with(&admin_pages(), json!({ "paths": "/amdin/**" })), true),
        (with(&admin_pages(), json!({ "method": "POST" })), true),
        (with(&admin_pages(), json!({ "backend": "other" })), true),
        (with(&admin_pages(), json!({ "except": "/**" })), true),
        (json!({ "backend": "app", "method": "POST", "requires": "closed" }), false),
        (json!({ "paths": "/amdin/**", "method": "POST", "requires": "closed" }), true),
        (json!({ "paths": "/debug/**", "requires": "closed" }), true),
        (json!({ "paths": "/admin/**", "except": "/**", "requires": "closed" }), true),
    ] {
        let finding = finding(&file, &invariant);
        assert_eq!((finding.holds, finding.warning.is_some()), (true, warns), "{invariant}");
    }
}

#[test]
fn among_many_rules_and_paths_each_invariant_finds_its_own_breach() {
    let all_but = |open: usize| Vec::from_iter((0..150).filter(|n| *n != open).map(|n| format!("p{n}")));
    let file: Value = (0..150).map(|n| (format!("/r{n}"), json!({ "x-required-permission": all_but(n) }))).collect();
    let invariant = |n: usize| {
        let paths = [&["/other", "/more"][..n % 3], &["/**"]].concat();
        json!({ "name": n.to_string(), "paths": paths, "requires": needs(&format!("p{n}")) })
    };
    let rules = RuleSet::new(load_as_written(with(
        &file,
        json!({ "backends": { "app": "http://app.test" }, "defaults": { "backend": "app" } }),
    )));
    let found = findings(&rules, &DecisionSettings::DEFAULT, &(0..150).map(invariant).collect());
    let paths: Vec<_> = found.into_iter().map(|it| it.example.unwrap().request.path).collect();
    assert_eq!(paths, Vec::from_iter((0..150).map(|n| format!("/r{n}"))));
}
