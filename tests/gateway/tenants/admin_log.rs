use super::*;

#[tokio::test]
async fn each_change_is_logged_with_its_target_and_client_and_nothing_else_is() {
    let (gateway, name) = (Platform::new().gateway("").start().await, "a\n{\"message\":\"admin_action\"}");
    let admin =
        |method, path: &str, body| from("192.0.2.7", gateway.admin(method, &format!("/admin/{path}"))).json(body);
    let old = Key::from_json(
        &admin("POST", "keys", json!({ "tenant_id": "acme", "tier": "free", "name": name })).await.data(),
    );
    let new = Key::from_json(&admin("POST", &format!("keys/{}/rotate", old.hash), json!({})).await.data());
    admin("DELETE", &format!("keys/{}", new.secret), json!({})).await.expect(404);
    admin("GET", "keys", json!({})).await.expect(200);
    admin("POST", "explain", json!({ "method": "GET", "path": "/open" })).await.expect(200);
    admin("POST", "events", json!({ "event": "unknown" })).await.expect(200);
    admin("DELETE", &format!("keys/{}", new.hash), json!({})).await.expect(200);
    admin("PUT", "tenants/acme", json!({ "tier": "paid" })).await.expect(200);
    admin("POST", "events", json!({ "event": "rbac.updated", "user_id": "u1" })).await.expect(200);

    gateway.wait_for_line("post_event").await;
    let lines = logged(&gateway, "admin_action");
    let actions: Vec<_> = lines.iter().map(|line| ["action", "target"].map(|it| line[it].as_str().unwrap())).collect();
    let event = "rbac.updated user_id=u1 tenant_id=*";
    let expected = [
        ["create_key", &old.hash],
        ["rotate_key", &old.hash],
        ["revoke_key", &new.hash],
        ["set_tier", "acme"],
        ["post_event", event],
    ];
    assert_eq!(actions, expected);
    assert!(lines.iter().all(|line| line["client_ip"] == "192.0.2.7" && line["peer_ip"] == "127.0.0.1"));
    assert_eq!((&lines[0]["key_name"], &lines[1]["new_key_hash"]), (&json!(name), &json!(new.hash)));
    assert!([&old.secret, &new.secret, ADMIN_TOKEN].iter().all(|secret| !gateway.stderr().contains(secret)));
}

#[tokio::test]
async fn a_wrong_token_is_logged_without_it_and_a_short_one_gets_a_warning() {
    let platform = Platform::new();
    for (token, is_short) in [("fifteen-letters", true), ("sixteen-letters!", false)] {
        let gateway = platform.gateway("").env("ADMIN_TOKEN", token).env("ADMIN_PORT", 0).start().await;
        gateway.on_admin_port("DELETE", "/admin/keys/gw_raw").bearer("a-guess").await.expect(401);
        gateway.wait_for_line("admin_refused").await;
        let line = &logged(&gateway, "admin_refused")[0];
        assert_eq!(["method", "resource", "client_ip"].map(|it| &line[it]), ["DELETE", "keys", "127.0.0.1"]);
        assert!(["a-guess", "gw_raw", token].iter().all(|secret| !gateway.stderr().contains(secret)));
        assert_eq!(gateway.stderr().contains("ADMIN_TOKEN is under 16"), is_short);
    }
}
