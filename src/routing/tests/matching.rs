use serde_json::json;

use super::Routes;

#[test]
fn the_most_specific_segment_wins_from_the_left() {
    let routes = json!({ "/**": {}, "/*/b/c": {}, "/a/**": {}, "/a/{x}": {}, "/a/{x}/d": {}, "/a/b": {}, "/": {} });
    Routes::new(routes).expect(&[
        ("GET /a/b", "/a/b"),
        ("GET /a/z", "/a/{x}"),
        ("GET /a/b/d", "/a/{x}/d"),
        ("GET /a/b/c", "/a/**"),
        ("GET /z/b/c", "/*/b/c"),
        ("GET /a", "/a/**"),
        ("GET /ab", "/**"),
        ("GET /", "/"),
    ]);
}

#[test]
fn a_wildcard_is_exactly_one_segment_and_a_double_one_any_number() {
    Routes::new(json!({ "/one/*": {}, "/any/**": {} })).expect(&[
        ("GET /one/x", "/one/*"),
        ("GET /one", "404"),
        ("GET /one/", "404"),
        ("GET /one/x/y", "404"),
        ("GET /any", "/any/**"),
        ("GET /any/x/y/z", "/any/**"),
        ("GET /anything", "404"),
    ]);
}

#[test]
fn only_rules_that_allow_the_method_compete() {
    Routes::new(json!({ "/u/**": { "method": ["GET", "POST"] }, "/u/{id}": { "method": "PATCH" } })).expect(&[
        ("PATCH /u/1", "/u/{id}"),
        ("patch /u/1", "/u/{id}"),
        ("GET /u/1", "/u/**"),
        ("DELETE /u/1", "404"),
    ]);
}

#[test]
fn head_follows_get_unless_its_pattern_has_a_rule_for_it() {
    let routes =
        json!({ "/**": {}, "/a": { "method": "GET" }, "/b/{g}": { "method": "GET" }, "/b/{h}": { "method": "HEAD" } });
    Routes::new(routes).expect(&[("HEAD /a", "/a"), ("HEAD /b/1", "/b/{h}"), ("GET /b/1", "/b/{g}")]);
    Routes::new(json!({ "/a": { "method": "HEAD" } })).expect(&[("GET /a", "404")]);
}

#[test]
fn a_trailing_slash_is_ignored_on_either_side() {
    Routes::new(json!({ "/a": {}, "/b/": {} })).expect(&[("GET /a/", "/a"), ("GET /b", "/b/"), ("GET /b/", "/b/")]);
}

#[test]
fn segments_are_decoded_once_and_keep_their_case() {
    Routes::new(json!({ "/admin": {}, "/café": {}, "/a%20b": {} })).expect(&[
        ("GET /%61dmi%6E", "/admin"),
        ("GET /caf%C3%a9", "/café"),
        ("GET /a%20b", "/a%20b"),
        ("GET /a+b", "404"),
        ("GET /%2561dmin", "404"),
        ("GET /Admin", "404"),
    ]);
}

#[test]
fn a_target_that_is_no_path_is_refused() {
    Routes::new(json!({ "/**": {} })).expect(&[("OPTIONS *", "400"), ("GET ", "400")]);
}
