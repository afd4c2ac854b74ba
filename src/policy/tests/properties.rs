use proptest::prelude::*;
use proptest::sample::select;
use serde_json::json;

use super::{FORM, JSON, given};
use crate::config::route_file::fixtures::seeded;

/// Whether each occurrence names the caller, and whether its name is escaped.
fn occurrences() -> impl Strategy<Value = Vec<(bool, bool)>> {
    prop::collection::vec((prop::bool::weighted(0.8), any::<bool>()), 0..3)
}

fn user(is_own: bool) -> &'static str {
    if is_own { "me" } else { "victim" }
}

fn as_form(occurrences: &[(bool, bool)]) -> String {
    let pair =
        |(is_own, escaped): &(_, _)| format!("&{}={}", if *escaped { "%75ser_id" } else { "user_id" }, user(*is_own));
    occurrences.iter().map(pair).fold("other=victim".into(), |form, pair| form + &pair)
}

fn as_json(occurrences: &[(bool, bool)]) -> String {
    let member = |(is_own, escaped): &(_, _)| {
        format!(r#","{}":"{}""#, if *escaped { r"\u0075ser_id" } else { "user_id" }, user(*is_own))
    };
    format!(r#"{{"other":{{"user_id":"victim"}}{}}}"#, occurrences.iter().map(member).collect::<String>())
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn a_request_passes_exactly_when_it_names_the_caller_and_no_one_else(
        in_path: Option<bool>,
        in_query in occurrences(),
        in_body in occurrences(),
        content_type in select(vec![JSON, FORM, "text/plain"]),
    ) {
        let pattern = if in_path.is_some() { "/users/{id}" } else { "/users/victim" };
        let body = if content_type == FORM { as_form(&in_body) } else { as_json(&in_body) };
        let trial = given(pattern, json!({ "user_id": "{{X-User-ID}}" })).body(content_type, body);
        let status = trial.status(&format!("/users/{}?{}", user(in_path == Some(true)), as_form(&in_query)));
        let named: Vec<bool> = in_query.iter().chain(&in_body).map(|(is_own, _)| *is_own).chain(in_path).collect();
        prop_assert_eq!(status, if named.contains(&true) && !named.contains(&false) { 200 } else { 403 });
    }

    #[test]
    fn nothing_in_the_query_or_the_body_makes_up_for_the_path(
        query in r"(user_id|me|[=&;\[\].+%0-9a-f]){0,12}",
        body in r#"(user_id|"user_id":|"me"|[{}\[\]",:=&\\u0-9]|.){0,12}"#,
        content_type in select(vec![JSON, FORM, "text/plain"]),
        nested in select(vec!["body.user_id.me", "query.user_id.0", "claim.sub.x"]),
    ) {
        let conditions = json!({ nested: { "$ne": "{{body.me}}" }, "user_id": "{{X-User-ID}}" });
        let status = given("/users/{id}", conditions).body(content_type, body).status(&format!("/users/victim?{query}"));
        prop_assert!(matches!(status, 403 | 422));
    }

    #[test]
    fn numbers_compare_as_integers_do(limit: i64, offset in prop_oneof![-2..=2_i64, any::<i64>()], quoted: bool) {
        let value = i128::from(limit) + i128::from(offset);
        let body = if quoted { format!(r#"{{"v": "{value}"}}"#) } else { format!(r#"{{"v": {value}}}"#) };
        for (operator, holds) in [("$eq", offset == 0), ("$ne", offset != 0), ("$gte", offset >= 0), ("$lte", offset <= 0)] {
            let status = given("/x", json!({ "v": { operator: limit } })).json(&body).status("/x");
            prop_assert_eq!(status == 200, holds, "{}", operator);
        }
    }
}
