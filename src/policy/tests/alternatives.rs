//! Permissions, address lists and `any_of`.

use serde_json::json;

use super::{DecisionSettings, JSON, Trial, explain, under};

fn admin_or_self() -> Trial {
    under(json!({ "/users/{id}": { "any_of": [
        { "x-required-permission": "user.update.any" },
        { "x-required-permission": "user.update", "x-condition": { "user_id": "{{X-User-ID}}" } },
    ] } }))
}

#[track_caller]
fn refusal(trial: &Trial, target: &str) -> (&'static str, String) {
    let explanation = trial.explain(target);
    (explanation.error_type.unwrap(), explanation.denied_by.unwrap().into())
}

#[test]
fn every_permission_is_needed_and_matched_exactly() {
    let rule = under(json!({ "/x": { "x-required-permission": ["user.read", "user.list"] } }));
    rule.permitted(&["x", "user.list", "user.read"]).passes("/x");
    for near in ["", "*", "user.*", "user", "User.List", "user.list ", "user.list.all"] {
        assert_eq!(
            refusal(&rule.permitted(&["user.read", near]), "/x"),
            ("rbac.permission_denied", "user.list".into())
        );
    }
}

#[test]
fn all_of_one_member_must_hold() {
    admin_or_self().permitted(&["user.update.any"]).passes("/users/other");
    let user = admin_or_self().permitted(&["user.update"]);
    user.passes("/users/me");
    assert_eq!(refusal(&user, "/users/other"), ("rbac.condition_failed", "user_id".into()));
    assert_eq!(refusal(&admin_or_self(), "/users/me"), ("rbac.permission_denied", "user.update.any".into()));
}

#[test]
fn the_rules_own_requirements_hold_beside_the_members() {
    let mut rule = admin_or_self();
    rule.file["/users/{id}"]["x-condition"] = json!({ "query.v": 1 });
    rule.permitted(&["user.update.any"]).passes("/users/other?v=1");
    rule.permitted(&["user.update.any"]).fails("/users/other");
}

#[test]
fn the_body_is_read_only_for_a_member_that_could_hold() {
    let malformed = admin_or_self().body(JSON, "{");
    malformed.permitted(&["user.update.any", "user.update"]).passes("/users/me");
    malformed.permitted(&["user.update"]).gets("/users/me", 422);
    malformed.fails("/users/me");
}

#[test]
fn a_member_that_a_later_line_breaks_stays_broken() {
    let member = |name: &str| json!({ "x-condition": { name: 1 } });
    let rule = under(json!({ "/x": { "any_of": [member("a"), member("b")] } }));
    let lines = |rest: &str| rule.body("application/x-ndjson", format!("{{\"a\":1,\"b\":1}}\n{rest}"));
    lines("{\"a\":2}\n{\"a\":3}\n").passes("/x");
    lines("{\"a\":2}\n{\"b\":2}\n").fails("/x");
}

#[test]
fn a_later_member_stands_in_for_one_that_a_later_line_breaks() {
    let members = json!([{ "x-condition": { "user_id": "{{X-User-ID}}" } }, { "x-required-permission": "admin" }]);
    let rule = under(json!({ "/x": { "any_of": members } }));
    let lines = rule.body("application/x-ndjson", "{\"user_id\":\"me\"}\n{\"user_id\":\"other\"}\n");
    lines.permitted(&["admin"]).passes("/x");
    lines.fails("/x");
}

#[test]
fn deny_wins_and_addresses_come_before_authentication() {
    let rule = under(json!({ "/x": { "allow_ips": ["10.0.0.0/8", "2001:db8::/32"], "deny_ips": "10.6.6.6" } }));
    for address in ["10.1.2.3", "::ffff:10.1.2.3", "2001:db8::1"] {
        rule.from(address).passes("/x");
    }
    let stranger = Trial { claims: None, ..rule };
    stranger.from("10.1.2.3").gets("/x", 401);
    assert_eq!(refusal(&stranger.from("::ffff:10.6.6.6"), "/x"), ("access.address_denied", "deny_ips".into()));
    assert_eq!(refusal(&stranger.from("192.0.2.1"), "/x"), ("access.address_denied", "allow_ips".into()));
}

#[test]
fn a_members_address_counts_as_a_condition_and_holds_without_rbac() {
    let rule = under(json!({ "/x": { "any_of": [{ "x-required-permission": "p", "allow_ips": "10.0.0.0/8" }] } }));
    rule.permitted(&["p"]).from("10.0.0.1").passes("/x");
    assert_eq!(refusal(&rule.permitted(&["p"]), "/x"), ("rbac.condition_failed", "allow_ips".into()));
    assert_eq!(refusal(&rule, "/x"), ("rbac.permission_denied", "p".into()));

    let without_rbac = DecisionSettings { rbac_enabled: false, ..DecisionSettings::DEFAULT };
    for (address, status) in [("10.0.0.1", 200), ("11.0.0.1", 403)] {
        let (rules, request) = rule.from(address).prepare("/x");
        assert_eq!(explain(&rules, &without_rbac, &request).status, status);
    }
}

#[test]
fn trusted_proxies_name_the_client() {
    let rule = under(json!({ "/allow": { "allow_ips": "192.0.2.0/24" }, "/deny": { "deny_ips": "192.0.2.0/24" } }));
    let by_range = DecisionSettings { trusted_proxies: "10.0.0.0/8".parse().ok(), ..DecisionSettings::DEFAULT };
    let by_count = DecisionSettings { trusted_proxy_hops: 1, ..DecisionSettings::DEFAULT };
    for (settings, peer, entries, expected) in [
        (&by_range, "10.0.0.1", "198.51.100.1, 192.0.2.7:4711, 10.0.0.2", [200, 403]),
        (&by_range, "10.0.0.1", "192.0.2.7, [2001:db8::1]:443", [403, 200]),
        (&by_range, "10.0.0.1", "unknown, 192.0.2.7", [200, 403]),
        (&by_range, "10.0.0.1", "192.0.2.7, unknown, 10.0.0.2", [403, 403]),
        (&by_range, "198.51.100.1", "192.0.2.7", [403, 200]),
        (&by_count, "10.0.0.1", "198.51.100.1, 192.0.2.7", [200, 403]),
        (&by_count, "192.0.2.1", "unknown", [403, 403]),
    ] {
        let statuses = ["/allow", "/deny"].map(|path| {
            let (rules, request) = rule.from(peer).header("x-forwarded-for", entries).prepare(path);
            explain(&rules, settings, &request).status
        });
        assert_eq!(statuses, expected, "{entries} from {peer}");
    }
}
