use std::collections::BTreeSet;

use super::*;

/// Follows the cursor, asking each gateway in turn. Returns the keys and the number of pages.
pub async fn all_keys(gateways: &[Gateway], tenant: &str) -> (Vec<Value>, usize) {
    let (mut keys, mut cursor) = (Vec::new(), String::new());
    for pages in 1.. {
        let path = format!("/admin/keys?tenant_id={tenant}&cursor={cursor}");
        let page = gateways[pages % gateways.len()].admin("GET", &path).await.data();
        keys.extend(page["keys"].as_array().unwrap().iter().cloned());
        match page["next_cursor"].as_str() {
            Some(next) => cursor = next.to_owned(),
            None => return (keys, pages),
        }
    }
    unreachable!()
}

pub fn distinct(keys: &[Value]) -> usize {
    keys.iter().map(|key| key["key_hash"].as_str()).collect::<BTreeSet<_>>().len()
}

#[tokio::test]
async fn keys_are_listed_with_their_names_and_those_of_the_first_release_without() {
    let (platform, redis, name) = (Platform::new(), Redis::start().await, "=SUM(1) <b>\"é\",\n\u{1b}[2J");
    let (gateways, start) = (platform.fleet(&redis.url(), 1).await, unix_now());
    let create = |name: &str| {
        gateways[0].admin("POST", "/admin/keys").json(json!({ "tenant_id": "acme", "tier": "free", "name": name }))
    };
    create(&"n".repeat(257)).await.expect_error(422, "request.invalid_payload");
    let first = Key::from_json(&create(name).await.data());
    let key = Key::from_json(&gateways[0].admin("POST", &format!("/admin/keys/{}/rotate", first.hash)).await.data());
    let old = redis.put_api_key("old", &[("tenant_id", "old"), ("tier", "paid"), ("expires_at", "0")]).await;
    redis.put_api_key("foreign", &[("tenant_id", "foreign"), ("tier", "paid"), ("created_at", "last week")]).await;
    redis.run(&["SET", &format!("apikey:{}", sha256_hex("wrong type")), "x"]).await;
    gateways[0].get("/partner/orders").api_key("foreign").await.expect(200);

    let (keys, _) = all_keys(&gateways, "").await;
    assert_eq!((keys.len(), &keys[0]["key_hash"], &keys[0]["name"]), (3, &json!(key.hash), &json!(name)));
    assert!((start..=unix_now()).contains(&keys[0]["created_at"].as_i64().unwrap()));
    let listed = json!({ "key_hash": old, "tenant_id": "old", "tier": "paid", "name": null, "created_at": null, "expires_at": 0 });
    assert_eq!(all_keys(&gateways, "old").await.0, [listed]);
    for cursor in ["x", "0-0-0", "1-2"] {
        gateways[0]
            .admin("GET", &format!("/admin/keys?cursor={cursor}"))
            .await
            .expect_error(422, "request.invalid_payload");
    }
    gateways[0].get("/admin/keys").await.expect_error(401, "auth.missing_token");

    let list = async |flags: &[&str]| manage(&[&["keys", "list"], flags].concat(), &[redis.url()]).await;
    assert_eq!(list(&["--json"]).await.json(), json!({ "keys": keys, "next_cursor": null }));
    assert!(list(&["--csv", "--tenant", "acme"]).await.stdout.contains(",\"'=SUM(1) <b>\"\"é\"\",\n\u{FFFD}[2J\","));
    let text = list(&[]).await.stdout;
    assert!(text.lines().count() == 4 && !text.contains('\u{1b}') && !text.contains(&key.secret), "{text}");
}

#[tokio::test]
async fn the_in_process_store_is_listed_in_pages_too() {
    let gateways = Platform::new().fleet("", 1).await;
    for n in 0..1100 {
        Key::create(&gateways[0], ["a", "b"][n % 2], "free").await;
    }
    let (keys, pages) = all_keys(&gateways, "").await;
    assert_eq!((keys.len(), distinct(&keys), pages), (1100, 1100, 2));
    assert_eq!(all_keys(&gateways, "b").await.0.len(), 550);
}

#[tokio::test]
async fn a_leaked_key_is_revoked_from_standard_input_and_never_shown() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "free").await;
    let revoke = async |input: String| {
        let ran =
            run_with_input(api_gateway().args(["keys", "revoke", "-"]).env("REDIS_URL", redis.url()), input.as_bytes())
                .await;
        assert!(!format!("{ran:?}").contains(&key.secret));
        ran
    };
    revoke(String::new()).await.expect(2);
    assert!(revoke(format!("{0}\n{0}\n", key.secret)).await.expect(2).stderr.contains("one API key"));
    key.call(&gateway).await.expect(200);
    assert!(revoke(format!("\u{FEFF}{}\r\n", key.secret)).await.expect(0).stdout.contains(&key.hash));
    until_status(401, || key.call(&gateway)).await;
    assert!(revoke(key.secret.clone()).await.expect(1).stderr.contains("no such key"));
}
