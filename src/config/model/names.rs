//! The names that backends take for one another, and the headers that they must not get from a client.

use http::HeaderName;

/// With these a backend would act on another method, path or address than the one checked.
const OVERRIDES: [&str; 9] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
    "x-real-ip",
    "x-forwarded-for",
    "x-forwarded-proto",
    "x-forwarded-host",
];

/// Whether some backend takes the two for one field. Go and .NET ignore case, protobuf takes
/// `userId` for `user_id`, and PHP turns `.`, a blank and a stray `[` into `_`.
pub fn is_same_name(a: &str, b: &str) -> bool {
    // `_id` is a field of its own beside `id`.
    let is_prefixed = |name: &str| name.trim_start_matches(' ').starts_with(['_', '.']);
    a == b || is_prefixed(a) == is_prefixed(b) && letters(a).eq(letters(b))
}

/// CGI and its heirs read `X_Real_IP` as `X-Real-IP`, and PHP `X.Real.IP` too. Both are in lower case.
pub fn is_same_header(a: &str, b: &str) -> bool {
    let is_separator = |byte| matches!(byte, b'-' | b'_' | b'.');
    a.len() == b.len() && a.bytes().zip(b.bytes()).all(|(a, b)| a == b || is_separator(a) && is_separator(b))
}

/// Whether backends trust this header to come from the gateway, in any spelling.
pub fn is_identity_header(name: &HeaderName) -> bool {
    ["x-user-id", "x-tenant-id", "x-login-method", "x-permissions", "x-service", "x-trace-id", "x-internal-call"]
        .iter()
        .any(|identity| is_same_header(identity, name.as_str()))
}

/// Whether a client's field of this name stops at the gateway. `X-API-Key` stays until it has been read.
pub fn is_dropped(name: &HeaderName, is_behind_proxy: bool) -> bool {
    match name.as_str() {
        "connection" | "te" | "transfer-encoding" | "keep-alive" | "upgrade" | "http2-settings" | "forwarded" => true,
        // `Proxy` becomes HTTP_PROXY in a CGI backend's environment.
        "proxy" | "proxy-connection" | "proxy-authorization" => true,
        "x-api-key" => false,
        other if other.starts_with('x') => {
            is_identity_header(name)
                || OVERRIDES.iter().chain(&["x-api-key", "x-mirrored"]).any(|known| is_same_header(known, other))
                || (!is_behind_proxy && other.get(..12).is_some_and(|start| is_same_header("x-forwarded-", start)))
        }
        _ => false,
    }
}

/// The collections whose members `name` is the id of, as `category_id` is of `categories`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Collections {
    singular: Option<String>,
    plurals: Vec<String>,
}

impl Collections {
    pub fn identified_by(name: &str) -> Self {
        const ENDINGS: [(&str, &str); 10] = [
            ("", "s"),
            ("", "es"),
            ("y", "ies"),
            ("f", "ves"),
            ("fe", "ves"),
            ("is", "es"),
            ("z", "zzes"),
            ("man", "men"),
            ("person", "people"),
            ("child", "children"),
        ];
        let name: String = letters(name).collect();
        let Some(noun) = name.strip_suffix("id").filter(|noun| !noun.is_empty()) else { return Self::default() };
        let plurals = ENDINGS.iter().filter_map(|(one, many)| Some(format!("{}{many}", noun.strip_suffix(one)?)));
        Self { singular: Some(noun.into()), plurals: plurals.collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.plurals.is_empty()
    }

    pub fn has_plural(&self, segment: &str) -> bool {
        self.plurals.iter().any(|plural| letters(segment).eq(plural.chars()))
    }

    /// In the singular too, as in `/user/{id}`.
    pub fn has(&self, segment: &str) -> bool {
        self.has_plural(segment) || self.singular.as_ref().is_some_and(|noun| letters(segment).eq(noun.chars()))
    }
}

/// Through upper case, so that `ſ` and `ı` fold as they do in backends that ignore case.
pub fn fold_case(text: impl Iterator<Item = char>) -> impl Iterator<Item = char> {
    text.map(|c| if c == 'İ' { 'i' } else { c })
        .flat_map(char::to_lowercase)
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
}

pub fn is_invisible(c: char) -> bool {
    c.is_control() || matches!(c, '\u{a0}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    fold_case(name.chars().take_while(|c| *c != '\0').filter(|c| !matches!(c, '_' | '-' | '.' | ' ' | '[')))
}
