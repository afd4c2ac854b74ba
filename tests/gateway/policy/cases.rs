//! `api-gateway test`.

use super::*;

const ROUTES: &str = r#"{ "defaults": { "backend": "app" },
    "/open": { "public": true },
    "/closed": { "x-required-permission": "p" },
    "/forgotten": {} }"#;

async fn test(cases: &str, flags: &[&str]) -> Ran {
    Folder::new()
        .with("r.json", ROUTES)
        .with("c.json", cases)
        .run(&[&["test", "r.json", "c.json"], flags].concat())
        .await
}

#[tokio::test]
async fn the_examples_cases_pass_and_reach_every_rule() {
    let report = in_repo(&["test", EXAMPLE, "config/route_cases.json", "--json"]).await.expect(0).json();
    assert_eq!((&report["failures"], &report["unreached"]), (&json!([]), &json!([])));
    assert!(report["passed"].as_u64() > Some(10));
}

#[tokio::test]
async fn a_mismatch_shows_what_was_expected_and_why_it_did_not_happen() {
    let cases = r#"[
        { "name": "holds", "method": "GET", "path": "/open", "expect": { "error_type": null, "backend": "app" } },
        { "name": "readers get in", "method": "GET", "path": "/closed", "claims": { "sub": "u", "permissions": ["q"] },
          "expect": { "status": 200, "route": "/closed", "backend": "app" } }]"#;
    let parts = [
        "FAILED readers get in (c.json:3)",
        "status: expected 200, got 403",
        "backend: expected \"app\", got null",
        "needs p; the caller has q",
        "Rules that no case reached:\n  ALL /forgotten (line 4)\n",
        "1 passed, 1 failed",
    ];
    expect_in_order(&test(cases, &[]).await.expect(1).stdout, &parts);
    assert_eq!(test(cases, &["--json"]).await.expect(1).json()["failures"][0]["actual"]["status"], 403);
}

#[tokio::test]
async fn a_malformed_file_gets_a_located_error_and_never_passes() {
    let case = |rest: &str| format!("[{{\"name\": \"n\", \"method\": \"GET\", \"path\": \"/open\",\n{rest}}}]");
    for (cases, message) in [
        ("[]".into(), "c.json:1:1: error: the list has no case"),
        ("{}".into(), "c.json:1:1: error: expected a list of cases"),
        (case(r#""expect": {"status": }"#), "c.json:2:22: error: invalid JSON"),
        (case(r#""expect": {}"#), "c.json:2:11: error: this expects nothing"),
        (case(r#""expect": {"stauts": 404}"#), "c.json:2:12: error: unknown field `stauts`"),
        (case(r#""expect": {"status": "200"}"#), "c.json:2:22: error: expected `status` as a whole number"),
        (case(r#""claim": {}, "expect": {"status": 200}"#), "did you mean `claims`?"),
        (case(r#""headers": {"a b": "1"}, "expect": {"status": 200}"#), "is not a header name"),
        (case(""), "`expect` is missing"),
    ] {
        let ran = test(&cases, &[]).await;
        assert!(ran.expect(2).stderr.contains(message) && ran.stdout.is_empty(), "{ran:?}");
    }
}
