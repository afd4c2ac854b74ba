//! The spec that a FastAPI app publishes, imported and enforced.

use super::*;

#[tokio::test]
async fn every_operation_admits_its_own_caller_and_no_stranger() {
    let (shop, issuer) = (Shop::start(Framework::FastApi).await, Issuer::start());
    let spec = Client::http1().get(&format!("{}/openapi.json", shop.url)).await;
    let arguments = ["import-openapi", "-", "--backend", "shop", "--url", &shop.url, "--auth", "jwt"];
    let ran = run_with_input(api_gateway().args(arguments), &spec.body).await;
    assert_eq!(ran.expect(0).stderr.lines().last(), Some("1 open, 6 guarded, 0 closed"));
    let gateway = Gateway::with_routes(&ran.stdout).issuer(&issuer).start().await;

    let own = issuer.token(json!({ "permissions": ["item.read", "order.create", "order.cancel", "order.delete"] }));
    let stranger = issuer.token(json!({ "sub": "u2" }));
    let mut called = 0;
    for (template, item) in spec.json()["paths"].as_object().unwrap() {
        let path = template.replace("{user_id}", "u1").replace("{order_id}", "7").replace("{version}", "2");
        for (method, operation) in item.as_object().unwrap() {
            let call = |query: &str| {
                let call = gateway.request(&method.to_uppercase(), &format!("{path}{query}"));
                if operation.get("requestBody").is_some() { call.json(json!({ "user_id": "u1" })) } else { call }
            };
            // The app answers with the name of its function, which opens the operation's id.
            let function = call("").bearer(&own).await.data();
            assert!(
                operation["operationId"].as_str().unwrap().starts_with(&format!("{}_", function.as_str().unwrap()))
            );
            let refusals = [call("").await.status, call("?user_id=u1").bearer(&stranger).await.status];
            assert_eq!(refusals, if path == "/login" { [200, 200] } else { [401, 403] }, "{method} {path}");
            called += 1;
        }
    }
    assert_eq!(called, 7);
}
