use super::*;

fn before_and_after() -> Folder {
    let mut file = json!({
        "defaults": { "backend": "app" },
        "/docs/**": { "x-required-permission": "doc's.read", "x-condition": { "body.kind": "memo", "header.x-org": "a b" } },
        "/docs/{id}/secret": { "method": "PUT", "x-required-permission": "admin" },
    });
    let folder = Folder::new().with("old.json", &file);
    file.as_object_mut().unwrap().remove("/docs/{id}/secret");
    folder.with("new.json", file)
}

#[tokio::test]
async fn a_gain_fails_and_its_example_can_be_pasted_into_explain() {
    let folder = before_and_after();
    let ran = folder.run(&["diff", "old.json", "new.json"]).await;
    let parts = ["GAIN PUT /docs/**\n", "old: PUT /docs/{id}/secret", "no longer needs: the permission admin", "LOSS"];
    expect_in_order(&ran.expect(1).stdout, &parts);

    let example = ran.stdout.lines().find_map(|line| line.strip_prefix("  example: ")).unwrap();
    for (file, status) in [("old.json", 403), ("new.json", 200)] {
        let decision = folder.shell(&format!("api-gateway explain --json {file} {example}")).await.expect(0).json();
        assert_eq!(decision["status"], status, "{example}");
    }
}

#[tokio::test]
async fn an_example_in_json_is_a_case_for_test() {
    let folder = before_and_after();
    let gain = folder.run(&["diff", "old.json", "new.json", "--json"]).await.expect(1).json()["gains"][0].take();
    assert_eq!(gain["confirmed"], true);
    let case = merged(gain["example"].clone(), json!({ "name": "stays shut", "expect": { "status": 403 } }));
    let folder = folder.with("c.json", json!([case]));
    folder.run(&["test", "old.json", "c.json"]).await.expect(0);
    folder.run(&["test", "new.json", "c.json"]).await.expect(1);
}

#[tokio::test]
async fn a_loss_or_no_change_passes() {
    let folder = Folder::new()
        .with("old.json", json!({ "/a": { "backend": "app", "public": true } }))
        .with("new.json", json!({ "/a": { "backend": "app" } }));
    let ran = folder.run(&["diff", "old.json", "new.json"]).await;
    expect_in_order(
        &ran.expect(0).stdout,
        &["LOSS ALL /a", "now needs: authentication", "Access gained: 0. Access lost: 1."],
    );
    assert_eq!(folder.shell("api-gateway diff - old.json <old.json").await.expect(0).stdout, "No change in access.\n");
}

#[tokio::test]
async fn sending_the_same_callers_elsewhere_is_only_noted() {
    let folder = Folder::new()
        .with("old.json", json!({ "/a/**": { "backend": "site", "rate_limit": { "rate_per_sec": 1 } } }))
        .with("new.json", json!({ "/a/**": { "backend": "billing", "strip_prefix": "a" } }));
    let expected = "NOTE ALL /a/** (line 1): backend was site, is billing\n\
        NOTE ALL /a/** (line 1): strip_prefix was none, is /a\n\
        NOTE ALL /a/** (line 1): rate_limit is gone\n\
        No change in access.\n";
    assert_eq!(folder.run(&["diff", "old.json", "new.json"]).await.expect(0).stdout, expected);
}

#[tokio::test]
async fn a_file_that_does_not_load_is_neither_a_pass_nor_a_gain() {
    let folder = before_and_after().with("bad.json", "{\n  \"/a\": 1 }");
    assert!(folder.run(&["diff", "old.json", "bad.json"]).await.expect(2).stderr.starts_with("bad.json:2:9: error"));
    // As when `git show` finds no such file.
    let ran = folder.shell("true | api-gateway diff - new.json").await;
    assert!(ran.expect(2).stderr.contains("standard input:1:1: error: the file is empty"), "{ran:?}");
}
