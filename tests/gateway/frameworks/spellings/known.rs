//! Requests that a long run has shown to get through. A short run may not generate them.

use crate::frameworks::request::{FORM, Request};

pub fn requests() -> Vec<Request> {
    let get = |target| Request::new("GET", target);
    let post = |target| Request::new("POST", target);
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    vec![
        // Django decodes the query by the body's charset.
        get("/users?user_id=u1&%2BAHU-ser_id=u2").body("text/plain; charset=utf-7", ""),
        get("/users?user_id=u1").body("text/plain; charset=utf-16", ""),
        post("/notes/1?%2BAF8-method=DELETE").body("text/plain; charset=utf-7", ""),
        // Express drops a form's byte-order mark, and Python keeps it in the first name.
        post("/notes/1").body(FORM, "\u{feff}_method=DELETE"),
        post("/users").body(FORM, "\u{feff}user_id=u1"),
        // A list that does not open with an object, under a type that does not say JSON.
        post("/signups").body("", r#"[1,{"is_admin":true}]"#),
        post("/signups").body(FORM, utf16("\u{feff}[1,{\"is_admin\":true}]")),
        // `parseInt` drops the fraction.
        get("/accounts/1.5"),
        // qs reads an open bracket as a key, and ends a name at `]=`.
        get("/orders?tenant_id[=t1"),
        post("/members").body(FORM, "role=viewer]=x"),
        // Apps differ in which of two types they take, and may take neither.
        post("/users").body(&format!("{FORM}, text/plain"), "user_id=u1"),
        post("/users").header("Content-Type", "text/plain").body(FORM, "user_id=u1"),
    ]
}
