//! `_method` in a POST's query or form.

use serde_json::json;

use super::multipart::{TYPE, field, form};
use super::{FORM, Trial, under};

fn posts() -> Trial {
    under(json!({ "/posts/{id}": [
        { "method": ["GET", "POST"] },
        { "method": "DELETE", "x-required-permission": "post.delete" },
        { "method": "PATCH", "x-condition": { "user_id": "{{X-User-ID}}" } },
    ] }))
}

#[test]
fn the_named_methods_rule_must_be_met_too() {
    let spellings =
        ["_method=DELETE", "%5Fmethod=delete", "a=1;_METHOD=+Delete%00", ".method=DELETE", "++_method[]=DELETE"];
    for pair in spellings.into_iter().chain(["_method=GET&_method=DELETE"]) {
        let target = format!("/posts/1?{pair}");
        assert_eq!(posts().explain(&target).error_type, Some("request.malformed"), "{pair}");
        posts().body(FORM, pair).gets("/posts/1", 400);
        Trial { body: Some(pair.into()), ..posts() }.gets("/posts/1", 400);
        posts().permitted(&["post.delete"]).passes(&target);
        posts().permitted(&["post.delete"]).body(FORM, pair).passes("/posts/1");
    }
    posts().body(TYPE, form(&[field("_method", "DELETE")])).gets("/posts/1", 400);
    posts().body(FORM, "\u{feff}_method=DELETE").gets("/posts/1", 400);
    posts().header("content-type", "text/plain; charset=utf-7").gets("/posts/1?%2BAF8-method=DELETE", 400);
    posts().method("post").gets("/posts/1?_method=DELETE", 400);
    posts().gets("/posts/1?_method=PUT", 400);
}

#[test]
fn other_requests_are_left_alone() {
    for pair in ["_method=", "_method=post", "_method=GET", "method=DELETE", "payment_method=DELETE", "a=_method"] {
        posts().body(FORM, pair).passes(&format!("/posts/1?{pair}"));
    }
    posts().method("GET").passes("/posts/1?_method=DELETE");
    posts().body("text/plain", "_method=DELETE").passes("/posts/1");
    let mut allowed = posts().body(FORM, "_method=DELETE");
    allowed.file["defaults"]["allow_method_override"] = true.into();
    allowed.passes("/posts/1?_method=DELETE");
}

#[test]
fn a_form_of_any_size_is_scanned() {
    let filler = "x".repeat(3 << 20);
    posts().body(FORM, format!("a={filler}&_method=DELETE")).gets("/posts/1", 400);
    posts().body(FORM, format!("a={filler}&_method=GET")).passes("/posts/1");
    let late = |method| posts().body(TYPE, form(&[field("a", &filler), field("_method", method)]));
    late("DELETE").gets("/posts/1", 400);
    late("DELETE").permitted(&["post.delete"]).passes("/posts/1");
}

#[test]
fn the_named_rules_conditions_see_all_of_the_body() {
    let (filler, patch) = (field("a", &"x".repeat(2 << 20)), field("_method", "PATCH"));
    let [own, other] = ["me", "victim"].map(|user| field("user_id", user));
    for (parts, status) in [
        ([&own, &filler, &own, &patch], 200),
        ([&own, &filler, &other, &patch], 400),
        ([&own, &patch, &filler, &other], 400),
        ([&own, &own, &filler, &other], 200),
    ] {
        posts().body(TYPE, form(&parts.map(String::clone))).gets("/posts/1", status);
    }
    posts().json(json!({ "user_id": "me" })).passes("/posts/1?_method=PATCH");
    posts()
        .body("application/x-ndjson", "{\"user_id\":\"me\"}\n{\"user_id\":\"x\"}")
        .gets("/posts/1?_method=PATCH", 400);
}

#[test]
fn a_form_that_cannot_be_read_passes_only_where_no_method_would_gain() {
    let only_post = under(json!({ "/posts/{id}": { "method": "POST" } }));
    let with_bare_line_ends = |name| form(&[field(name, "DELETE")]).replace("\r\n", "\n");
    only_post.body(TYPE, with_bare_line_ends("payment_method")).passes("/posts/1");
    for name in
        ["_method", ".method", r"_meth\od", "%5F%6Dethod", "a\"; name*0=_meth; name*1=\"od", "=?utf-8?b?X21ldGhvZA==?="]
    {
        only_post.body(TYPE, with_bare_line_ends(name)).gets("/posts/1", 400);
    }
    posts().body(TYPE, with_bare_line_ends("a")).gets("/posts/1", 400);

    only_post.header("content-encoding", "gzip").body(FORM, "...").gets("/posts/1", 400);
    for mistake in ["", "UTF-8"] {
        only_post.header("content-encoding", mistake).body(FORM, "a=1").passes("/posts/1");
        only_post.header("content-encoding", mistake).body(FORM, "_method=PUT").gets("/posts/1", 400);
    }
    under(json!({ "/**": {} })).header("content-encoding", "gzip").body(FORM, "...").passes("/posts/1");
}

#[test]
fn a_token_that_only_the_named_rule_would_verify_is_refused() {
    let rules = json!([{ "method": "POST", "auth": "api_key" }, { "method": "PUT", "auth": ["jwt", "api_key"] }]);
    let with_key = under(json!({ "/x": rules })).header("x-api-key", "k");
    with_key.passes("/x?_method=PUT");
    with_key.header("authorization", "Bearer forged").passes("/x");
    with_key.header("authorization", "Bearer forged").gets("/x?_method=PUT", 400);
}
