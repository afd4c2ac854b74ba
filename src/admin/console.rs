//! `GET /admin/console`: one page with no data in it. Its script asks the admin API, with the token it is given.

use std::sync::LazyLock;

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, header};

use crate::envelope::{Content, Reply};

const STYLE: &str = include_str!("console/style.css");
const SCRIPT: &str = concat!(
    include_str!("console/api.js"),
    include_str!("console/elements.js"),
    include_str!("console/metrics.js"),
    include_str!("console/chart.js"),
    include_str!("console/views.js"),
    include_str!("console/problems.js"),
    include_str!("console/status.js"),
    include_str!("console/refusal.js"),
    include_str!("console/shadow.js"),
    include_str!("console/tenants.js"),
    include_str!("console/poll.js"),
    include_str!("console/main.js"),
);

static PAGE: LazyLock<String> = LazyLock::new(|| {
    include_str!("console/page.html").replacen("<style></style>", &format!("<style>{STYLE}</style>"), 1).replacen(
        "<script></script>",
        &format!("<script type=\"module\">{SCRIPT}</script>"),
        1,
    )
});

/// The page holds the admin token, so it runs only its own script, calls only its own origin, and cannot turn text
/// into markup.
static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let policy = format!(
        "default-src 'none'; script-src '{}'; style-src '{}'; connect-src 'self'; img-src data:; base-uri 'none'; \
         form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
        hash(SCRIPT),
        hash(STYLE),
    );
    policy.try_into().unwrap_or(HeaderValue::from_static("default-src 'none'"))
});

pub fn page() -> Reply {
    let mut reply = Reply::new(Content::Whole(Bytes::from_static(PAGE.as_bytes())));
    reply.headers_mut().extend([
        (header::CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, POLICY.clone()),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        (header::REFERRER_POLICY, HeaderValue::from_static("no-referrer")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (HeaderName::from_static("cross-origin-opener-policy"), HeaderValue::from_static("same-origin")),
    ]);
    reply
}

/// Browsers hash the text with its lines ended by LF, whatever the checkout has.
fn hash(text: &str) -> String {
    format!("sha256-{}", STANDARD.encode(digest(&SHA256, text.replace("\r\n", "\n").as_bytes())))
}
