//! What `explain`, `test`, `check` and `diff` say of these stages.

use super::*;

fn file() -> Value {
    json!({
        "backends": { "app": "srv+http://_app._tcp.test", "spare": "http://spare.test" },
        "authorizers": { "pdp": { "url": "http://pdp.test", "token": "${env:UNSET_TOKEN}" } },
        "/docs/{id}": {
            "backend": "app", "authorize": "pdp", "validate": { "query": { "properties": { "n": { "type": "integer" } } } },
            "cache": { "ttl": "30s", "per": "tenant" }, "mirror": { "backend": "spare", "percent": 5 },
        },
    })
}

async fn explain(method: &str, path: &str, more: &[&str]) -> (Value, Vec<String>) {
    let arguments = ["explain", "-", method, path, "--json", "--claims", r#"{"sub": "ann", "tenant": "acme"}"#];
    let explained =
        run_with_input(api_gateway().args(arguments).args(more), file().to_string().as_bytes()).await.expect(0).json();
    let steps = explained["steps"].as_array().unwrap().iter().skip_while(|step| step["check"] != "authorize");
    let steps =
        steps.map(|step| ["result", "check", "detail"].map(|key| step[key].as_str().unwrap()).join(" ")).collect();
    (json!([explained["status"], explained["error_type"]]), steps)
}

#[tokio::test]
async fn explain_has_a_step_for_each() {
    let allowed = [
        "pass authorize pdp is taken to allow it",
        "pass validate the query is as its schema allows",
        "pass backend app",
        "note discovery addresses come from the SRV records of _app._tcp.test; not looked up in a dry run",
        "note cache a reply to GET is kept for up to 30s, for the callers of this tenant",
        "note mirror spare gets a copy of 5% of such requests",
    ];
    assert_eq!(
        explain("GET", "/docs/1", &["--authorize", "allow"]).await,
        (json!([200, null]), allowed.map(String::from).into())
    );
    let (_, write) = explain("PUT", "/docs/1", &["--authorize", "allow"]).await;
    assert!(
        write.iter().any(|step| step.contains("drops its copies")) && write.last().unwrap().contains("no copy"),
        "{write:?}"
    );

    for (path, flags, outcome, last) in [
        (
            "/docs/1",
            &["--authorize", "deny"][..],
            json!([403, "access.denied"]),
            "fail authorize pdp is taken to deny it",
        ),
        ("/docs/1", &[], json!([503, "gateway.dependency_unavailable"]), "--authorize allow"),
        ("/docs/1?n=x", &["--authorize", "allow"], json!([422, "request.invalid_payload"]), "fail validate query/n: "),
    ] {
        let (got, steps) = explain("GET", path, flags).await;
        assert!(got == outcome && steps.last().unwrap().contains(last), "{got} {steps:?}");
    }
}

#[tokio::test]
async fn dropping_authorize_is_a_gain_whose_example_is_a_case_that_only_the_new_file_admits() {
    let (folder, mut open) = (tempfile::tempdir().unwrap(), file());
    open["/docs/{id}"].as_object_mut().unwrap().remove("authorize");
    open["/docs/{id}"]["cache"]["per"] = "everyone".into();
    let write = |name, content: Value| std::fs::write(folder.path().join(name), content.to_string()).unwrap();
    let command = async |arguments: &[&str]| run(api_gateway().current_dir(folder.path()).args(arguments)).await;
    write("old.json", file());
    write("new.json", open);
    assert!(command(&["diff", "old.json", "new.json"]).await.stdout.contains("--authorize deny"));
    let found = command(&["diff", "old.json", "new.json", "--json"]).await.json();
    assert_eq!((found["gains"].as_array().unwrap().len(), &found["gains"][0]["confirmed"]), (1, &json!(true)));
    assert!(found["notes"][0].as_str().unwrap().ends_with("cache.per was tenant, is everyone"));

    write(
        "cases.json",
        json!([merged(found["gains"][0]["example"].clone(), json!({ "name": "gain", "expect": { "status": 200 } }))]),
    );
    command(&["test", "new.json", "cases.json"]).await.expect(0);
    assert!(command(&["test", "old.json", "cases.json"]).await.expect(1).stdout.contains("got 403"));

    let kinds = async |name| {
        Value::from_iter(
            command(&["check", name, "--json"]).await.json()["warnings"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["kind"].clone()),
        )
    };
    assert_eq!(kinds("old.json").await, json!([]));
    assert_eq!(
        kinds("new.json").await,
        json!(["unused-authorizer", "write-without-permission", "cache-shared-by-everyone"])
    );
}
