//! The route file's JSON Schema, for editors. The loader checks more, such as names and overlaps.

use serde_json::{Value, json};

use super::methods;
use super::reader::MAX_MILLIS;

pub fn schema() -> Value {
    let mut schema = object(
        "The routes and access policy of api-gateway. Keys that start with / are path patterns.",
        &[],
        json!({
            "$schema": text("Where editors find this schema."),
            "backends": map("Services by name. BACKEND_<NAME>_URL in the environment defines or overrides an address.", json!({ "anyOf": [url(), backend()] })),
            "defaults": { "description": "Fields for every rule that omits them. A rule declines one with null.", "allOf": [definition("rule")] },
            "tiers": map("Adds API-key tiers, or changes free, paid and enterprise.", tier()),
            "routing": routing(),
            "cors": cors(),
        }),
    );
    let patterns = one_or_more(
        "A rule, or rules for different methods. {name} and * match one segment, a last ** any number.",
        definition("rule"),
    );
    schema["patternProperties"] = json!({ "^/": patterns });
    schema["definitions"] = json!({ "rule": rule(), "target": target(), "operand": operand() });
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "api-gateway route file".into();
    // Visual Studio Code reads these two.
    schema["allowComments"] = true.into();
    schema["allowTrailingCommas"] = true.into();
    schema
}

fn rule() -> Value {
    let spellings: Vec<_> = methods::NAMES
        .iter()
        .map(|name| name.chars().map(|c| format!("[{c}{}]", c.to_ascii_lowercase())).collect::<String>())
        .collect();
    let method = json!({ "type": "string", "examples": &methods::NAMES[..9], "pattern": format!("^({})$", spellings.join("|")) });
    let mut fields = json!({
        "method": one_or_more("The methods this rule is for; all if omitted. HEAD follows GET.", method),
        "backend": { "description": "Where requests go. Required, except in rules_only mode.", "allOf": [definition("target")] },
        "public": flag("Skip authentication. An error beside x-required-permission.", false),
        "auth": one_or_more("The credentials accepted; jwt if omitted. With both, either serves.", json!({ "enum": ["jwt", "api_key"] })),
        "x-required-permission": one_or_more("Permissions the caller needs, all of them, matched exactly.", text("A permission, such as user.read.")),
        "x-condition": map("Fields of the request and what each must be. A key is a bare name, login_method, or starts with path., query., header., body. or claim.", expectation()),
        "rate_limit": rate_limit(),
        "timeout": millis("Time for each attempt; the backend's timeout if omitted.", None),
        "retry": integer("Further attempts of a failed read.", 0, 2, Some(1)),
        "fallback_backend": text("The backend that serves reads when the first one fails."),
        "fallback": object("What a read gets when every backend fails.", &[], json!({
            "stale_for": millis("Serve the caller's last good reply to this URL, up to this age.", None),
            "status": integer("The status of a fixed reply.", 200, 599, Some(200)),
            "body": { "description": "The body of a fixed reply: text as it is, anything else as JSON." },
            "headers": map("The headers of a fixed reply.", json!({ "type": "string" })),
        })),
        "envelope": flag("Wrap JSON replies and errors. false passes the backend's replies untouched.", true),
        "compress": flag("Compress enveloped replies over 1 KiB for clients that accept it.", true),
        "strip_prefix": text("Leading segments to drop from the path before forwarding."),
        "request_headers": header_edits("Changes to the request. Identity and framing headers cannot be changed."),
        "response_headers": header_edits("Changes to the reply. Framing headers cannot be changed."),
        "forward_permissions": flag("Send the caller's permissions as X-Permissions.", false),
        "max_body_bytes": integer("A longer request body gets 413.", 0, 1 << 50, Some(100 << 20)),
    });
    for field in fields.as_object_mut().into_iter().flat_map(|fields| fields.values_mut()) {
        let description = field.as_object_mut().and_then(|field| field.shift_remove("description"));
        *field = json!({ "description": description, "anyOf": [field.take(), { "type": "null" }] });
    }
    object("What a request needs, and where it goes.", &[], fields)
}

fn operand() -> Value {
    json!({
        "description": "A value, or a placeholder for one.",
        "type": ["string", "number", "boolean"],
        "examples": ["{{X-User-ID}}", "{{X-Tenant-ID}}", "{{X-Login-Method}}"],
    })
}

fn expectation() -> Value {
    let operator = |description: &str| json!({ "description": description, "allOf": [definition("operand")] });
    let operators = json!({
        "$eq": operator("Equal to this."),
        "$ne": operator("Present, and different from this."),
        "$in": one_or_more("One of a list, or of the list that a placeholder stands for.", definition("operand")),
        "$contains": operator("A list with this item, or text with this in it."),
        "$gte": operator("A number no less than this."),
        "$lte": operator("A number no greater than this."),
    });
    json!({ "anyOf": [{ "const": "required", "description": "Present and not empty." }, definition("operand"), object("Tests that must all hold.", &[], operators)] })
}

fn target() -> Value {
    let split = map("Backends and their weights. A caller stays on one.", integer("A weight.", 0, 1_000_000, None));
    json!({ "anyOf": [text("A backend's name."), object("A weighted split.", &["split"], json!({ "split": split }))] })
}

fn rate_limit() -> Value {
    let mut limit = object(
        "A limit that all instances share.",
        &[],
        json!({
            "rate_per_sec": rate("Requests a second."),
            "rate_per_min": rate("Requests a minute."),
            "burst": count("Requests that pass at once from idle; the rate if omitted.", None),
            "per": choice("What is counted. A caller is the user, the API key, or the address on a public route.", &["caller", "tenant", "ip"], "caller"),
            "exact": flag("Take no allowance ahead of use, at the cost of more Redis calls.", false),
        }),
    );
    limit["oneOf"] = json!([{ "required": ["rate_per_sec"] }, { "required": ["rate_per_min"] }]);
    limit
}

fn tier() -> Value {
    object(
        "A new tier needs rate_per_sec and daily_quota.",
        &[],
        json!({
            "rate_per_sec": rate("Requests a second for each key."),
            "burst": count("Requests that pass at once from idle.", None),
            "daily_quota": { "description": "Requests a tenant may make in a UTC day; -1 is unlimited.", "type": "integer", "minimum": -1 },
        }),
    )
}

fn backend() -> Value {
    let breaker = object(
        "When to stop calling a failing backend.",
        &[],
        json!({
            "consecutive_failures": count("Failures in a row that open the circuit.", Some(10)),
            "failure_ratio": { "description": "The share of failures within the window that opens it.", "type": "number", "minimum": 0.001, "maximum": 1, "default": 0.5 },
            "min_requests": count("Requests within the window before the ratio counts.", Some(20)),
            "window": millis("How far back the ratio looks.", Some(60_000)),
            "open_for": millis("How long it stays open before one probe.", Some(120_000)),
        }),
    );
    object(
        "A backend with its settings.",
        &[],
        json!({
            "url": url(),
            "urls": one_or_more("Several addresses to balance over.", url()),
            "balance": choice("How an address is picked. sticky keeps a caller on one.", &["round_robin", "least_request", "sticky"], "round_robin"),
            "connect_timeout": millis("Time to open a connection.", Some(1000)),
            "timeout": millis("Time for each attempt, where the rule sets none.", Some(3000)),
            "max_concurrency": count("Requests in flight; more get 503.", Some(1024)),
            "health_check": object("Polls each address and avoids those that fail.", &["path"], json!({
                "path": text("The path to GET."),
                "interval": millis("Time between checks.", Some(5000)),
            })),
            "circuit_breaker": { "description": "The breaker's settings, or false to turn it off.", "anyOf": [{ "type": "boolean" }, breaker] },
            "protocol": choice("gRPC needs http2.", &["http1", "http2"], "http1"),
            "ca_file": text("A PEM file of certificate authorities to trust."),
            "preserve_host": flag("Send the client's Host, not the backend's.", false),
            "google_id_token": { "description": "Send a Google ID token to a private Cloud Run service: true, or the token's audience.", "type": ["boolean", "string"] },
        }),
    )
}

fn routing() -> Value {
    let globs = |description| map(description, json!({ "type": "string" }));
    let rule = object(
        "Sends matching requests to a backend.",
        &["id", "priority", "backend"],
        json!({
            "id": text("A unique name, shown in the access log."),
            "priority": integer("Unique. The lowest matching number wins.", 1, 1_000_000, None),
            "backend": { "description": "Where matching requests go.", "allOf": [definition("target")] },
            "match": object("All parts must hold. A value may have * at either end.", &[], json!({
                "headers": globs("Headers and their values."),
                "cookies": globs("Cookies and their values."),
                "query": globs("Query parameters and their values."),
                "host": text("The host, in any letter case."),
                "tenant": text("The verified tenant."),
                "base_path": text("Whole leading segments of the path."),
            })),
            "strip_base_path": flag("Drop base_path before forwarding.", false),
        }),
    );
    object(
        "Picks backends by more than the path. It runs after the access checks and never changes them.",
        &[],
        json!({
            "mode": choice("routes_only ignores the rules; in rules_only a request that matches none gets 404.", &["routes_only", "rules_then_routes", "rules_only"], "rules_then_routes"),
            "rules": list("The routing rules.", rule),
        }),
    )
}

fn cors() -> Value {
    object(
        "Which web pages may read replies.",
        &["origins"],
        json!({
            "origins": one_or_more("Origins, exact or like https://*.example.com.", text("An origin.")),
            "credentials": flag("Let pages send cookies.", false),
            "expose_headers": list("More reply headers that pages may read.", text("A header's name.")),
            "max_age": integer("Seconds for which a browser keeps a preflight's answer.", 0, u32::MAX.into(), Some(600)),
        }),
    )
}

fn header_edits(description: &str) -> Value {
    object(
        description,
        &[],
        json!({
            "set": map("Headers to set, replacing any present.", json!({ "type": "string" })),
            "remove": list("Headers to remove.", text("A header's name.")),
        }),
    )
}

fn object(description: &str, required: &[&str], properties: Value) -> Value {
    let mut object = json!({ "description": description, "type": "object", "additionalProperties": false, "properties": properties });
    if !required.is_empty() {
        object["required"] = required.into();
    }
    object
}

fn map(description: &str, values: Value) -> Value {
    json!({ "description": description, "type": "object", "additionalProperties": values })
}

fn list(description: &str, item: Value) -> Value {
    json!({ "description": description, "type": "array", "items": item })
}

fn one_or_more(description: &str, item: Value) -> Value {
    json!({ "description": description, "anyOf": [item, { "type": "array", "minItems": 1, "items": item }] })
}

fn definition(name: &str) -> Value {
    json!({ "$ref": format!("#/definitions/{name}") })
}

fn text(description: &str) -> Value {
    json!({ "description": description, "type": "string", "minLength": 1 })
}

fn url() -> Value {
    json!({ "description": "An address. A path in it goes before every request's path.", "type": "string", "pattern": "^https?://" })
}

fn flag(description: &str, default: bool) -> Value {
    json!({ "description": description, "type": "boolean", "default": default })
}

fn choice(description: &str, choices: &[&str], default: &str) -> Value {
    json!({ "description": description, "enum": choices, "default": default })
}

fn rate(description: &str) -> Value {
    json!({ "description": description, "type": "number", "minimum": 0.001, "maximum": 1_000_000_000 })
}

fn integer(description: &str, minimum: u64, maximum: u64, default: Option<u64>) -> Value {
    let mut integer = json!({ "description": description, "type": "integer", "minimum": minimum, "maximum": maximum });
    if let Some(default) = default {
        integer["default"] = default.into();
    }
    integer
}

fn count(description: &str, default: Option<u64>) -> Value {
    integer(description, 1, 1_000_000_000, default)
}

fn millis(description: &str, default: Option<u64>) -> Value {
    integer(&format!("{description} In milliseconds."), 1, MAX_MILLIS, default)
}
