use proptest::prelude::*;

use super::*;

fn read(message: Value) -> Result<Event, Ignored> {
    Message::parse(message.to_string().as_bytes())?.event()
}

fn permissions(user: Option<&str>, tenant: Option<&str>) -> Result<Event, Ignored> {
    Ok(Event::PermissionsChanged { user: user.map(Into::into), tenant: tenant.map(Into::into) })
}

#[test]
fn every_spelling_of_a_name_is_understood() {
    for key in ["event", "event_type", "event_name"] {
        for name in ["rbac.updated", "rbac_updated", "vas.rbac.updated", "vas.rbac.updated.v1"] {
            let flat = json!({key: name, "user_id": "u", "tenant_id": 7});
            let nested = json!({key: name, "data": {"user_id": "u", "tenant_id": "7"}});
            assert_eq!(read(flat), permissions(Some("u"), Some("7")));
            assert_eq!(read(nested), permissions(Some("u"), Some("7")));
        }
    }
    assert_eq!(read(json!({"event": "key.rotated.v1"})), Ok(Event::KeysRotated));
    let second_key = json!({"event": "domain", "event_name": "route_config.updated"});
    assert_eq!(read(second_key), Ok(Event::RoutesChanged));
}

#[test]
fn only_an_absent_id_or_a_lone_star_means_all() {
    let with_user = |user: Value| read(json!({"event": "rbac.updated", "user_id": user}));
    for all in [json!("*"), json!(""), Value::Null] {
        assert_eq!(with_user(all), permissions(None, None));
    }
    assert_eq!(with_user(json!("u*")), permissions(Some("u*"), None));
}

#[test]
fn ids_that_cannot_be_read_never_widen_to_all() {
    for message in [
        json!({"event": "rbac.updated", "user_id": ["u"]}),
        json!({"event": "rbac.updated", "tenant_id": false}),
        json!({"event": "rbac.updated", "data": "{\"user_id\":\"u\"}"}),
        json!({"event": "rbac.updated", "user_id": "u".repeat(MAX_ID_BYTES + 1)}),
        json!({"event": "token.revoked"}),
        json!({"user_id": "u"}),
        json!(["rbac.updated"]),
    ] {
        assert!(matches!(read(message.clone()), Err(Ignored::Malformed(_))), "{message}");
    }
}

#[test]
fn another_services_event_is_unknown_even_with_a_tenant() {
    let message = json!({"event": "user.created", "tenant": "t"});
    assert_eq!(read(message), Err(Ignored::Unknown("user.created".into())));
}

#[test]
fn a_token_is_revoked_whatever_its_exp_looks_like() {
    for (exp, expected) in [
        (json!(1000), Some(1000)),
        (json!(999.2), Some(1000)),
        (json!("1000"), Some(1000)),
        (json!("1970-01-01T00:16:40Z"), Some(1000)),
        (json!(0), None),
        (json!("soon"), None),
        (json!({}), None),
    ] {
        let event = read(json!({"event": "token.revoked", "jti": "j", "exp": exp}));
        assert_eq!(event, Ok(Event::TokenRevoked { jti: "j".into(), exp: expected }));
    }
}

#[test]
fn a_revocation_outlasts_the_token_and_its_leeway() {
    let ttl = |exp| revocation_ttl(exp, 1000, Duration::from_secs(120)).as_secs();
    assert_eq!(ttl(Some(1600)), 600 + 120 + 30);
    assert_eq!(ttl(Some(990)), 120 + 30);
    assert_eq!(ttl(None), 30 * 24 * 3600);
    assert_eq!(ttl(Some(u64::MAX)), LONGEST_REVOCATION.as_secs());
}

fn any_event() -> impl Strategy<Value = Event> {
    let scope = || proptest::option::of(".{2,20}");
    prop_oneof![
        (scope(), scope()).prop_map(|(user, tenant)| Event::PermissionsChanged { user, tenant }),
        (".{1,20}", proptest::option::of(1..1u64 << 50)).prop_map(|(jti, exp)| Event::TokenRevoked { jti, exp }),
        scope().prop_map(|tenant| Event::TenantChanged { tenant }),
        Just(Event::KeysRotated),
        Just(Event::RoutesChanged),
    ]
}

proptest! {
    #[test]
    fn an_announcement_reads_back_as_its_event(event in any_event()) {
        let message = Message::parse(event.announcement("me").as_bytes()).unwrap();
        prop_assert_eq!(message.applied_by(), Some("me"));
        prop_assert_eq!(message.event(), Ok(event));
    }

    #[test]
    fn a_cut_announcement_is_malformed(event in any_event(), cut: prop::sample::Index) {
        let whole = event.announcement("me").into_bytes();
        let parsed = Message::parse(&whole[..cut.index(whole.len())]);
        prop_assert!(matches!(parsed, Err(Ignored::Malformed(_))));
    }
}
