//! Generated route files and requests, from so few names that they meet often. The integration
//! tests include this file too.

use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use proptest::{collection::vec, option};
use serde_json::{Map, Value, json};

const METHODS: [&str; 4] = ["GET", "HEAD", "POST", "DELETE"];

#[derive(Clone, Debug)]
struct Rule {
    pattern: String,
    /// Empty for every method.
    methods: Vec<&'static str>,
    fields: Value,
}

#[derive(Clone, Debug)]
struct File {
    rules: Vec<Rule>,
    defaults: Value,
    routing: Value,
    path_case: &'static str,
    /// The entry of the issuer `partners`.
    partners: Value,
}

/// The `iss` of `partners`, whose keys are in the file `partners.json`.
const PARTNERS: &str = "https://partners.test";

impl File {
    /// Always loads: of two rules that clash, the later is left out.
    fn json(&self) -> Value {
        let mut file = json!({ "defaults": self.defaults, "routing": self.routing, "path_case": self.path_case });
        (file["issuers"], file["defaults"]["issuers"]) = (json!({ "partners": self.partners }), "default".into());
        file["authorizers"] = json!({ "pdp": { "url": "http://pdp.invalid", "timeout": "30s" } });
        let shape = |rule: &Rule| rule.pattern.replace("{id}", "*").replace("<id>", "*");
        let mut kept: Vec<&Rule> = Vec::new();
        for rule in &self.rules {
            let shares_method = |other: &Rule| {
                rule.methods.is_empty()
                    || other.methods.is_empty()
                    || rule.methods.iter().any(|method| other.methods.contains(method))
            };
            if kept.iter().any(|other| shape(other) == shape(rule) && shares_method(other)) {
                continue;
            }
            kept.push(rule);
            let mut fields = rule.fields.clone();
            if !rule.methods.is_empty() {
                fields["method"] = json!(rule.methods);
            }
            if fields["public"] == true && self.defaults.get("x-required-permission").is_some() {
                fields["x-required-permission"] = Value::Null;
            }
            if self.defaults.get("x-required-permission").is_none() && fields["optional_auth"] == true {
                fields.as_object_mut().unwrap().shift_remove("x-required-permission");
            }
            let earlier = file[&rule.pattern].as_array().cloned().unwrap_or_default();
            file[&rule.pattern] = earlier.into_iter().chain([fields]).collect();
        }
        file
    }
}

/// A route file whose backends are `one` and `two`.
pub fn route_file() -> impl Strategy<Value = Value> {
    file().prop_map(|file| file.json())
}

/// A route file before and after one edit.
#[allow(dead_code, reason = "the integration tests have no use for it")]
pub fn edited_route_file() -> impl Strategy<Value = (Value, Value)> {
    (file(), file(), any::<Index>(), 0..11).prop_map(|(old, other, at, edit)| {
        let (mut new, donor) = (old.clone(), other.rules[0].clone());
        let at = at.index(old.rules.len());
        match edit {
            0 => drop(new.rules.remove(at)),
            1 => new.rules.insert(0, donor),
            2 => new.rules[at].pattern = donor.pattern,
            3 => new.rules[at].methods = donor.methods,
            4 => new.rules[at].fields = donor.fields,
            5 => new.rules[at].fields["x-condition"] = donor.fields.get("x-condition").cloned().unwrap_or(json!({})),
            6 => new.defaults = other.defaults,
            7 => new.path_case = other.path_case,
            8 => new.rules[at].fields["allow_method_override"] = true.into(),
            9 => new.partners = other.partners,
            _ => new.routing = other.routing,
        }
        (old.json(), new.json())
    })
}

fn file() -> impl Strategy<Value = File> {
    let defaults = select(vec![
        json!({ "backend": "one" }),
        json!({ "backend": "one", "x-required-permission": "p" }),
        json!({ "backend": "one", "auth": ["jwt", "api_key"], "x-condition": { "tenant_id": "{{X-Tenant-ID}}" } }),
    ]);
    let path_case = select(vec!["insensitive", "insensitive", "sensitive"]);
    (vec(rule(), 1..7), defaults, routing(), path_case, partners()).prop_map(
        |(rules, defaults, routing, path_case, partners)| File { rules, defaults, routing, path_case, partners },
    )
}

fn partners() -> impl Strategy<Value = Value> {
    let fields = vec![
        ("audience", json!(["one", "two"])),
        ("tenants", json!(["a", "1"])),
        ("require", json!({ "n": "a" })),
        ("claims", json!({ "tenant": "n", "permissions": "permissions" })),
        ("user_prefix", json!("p|")),
    ];
    subsequence(fields, 0..4).prop_map(|fields| {
        let mut entry =
            json!({ "issuer": PARTNERS, "audience": "one", "jwks_url": "partners.json", "user_prefix": "" });
        fields.into_iter().for_each(|(name, value)| entry[name] = value);
        entry
    })
}

fn rule() -> impl Strategy<Value = Rule> {
    let pattern = (vec(select(vec!["users", "users", "a", "{id}", "*", "<id>", "{id}.x"]), 0..3), any::<bool>())
        .prop_map(|(head, is_open)| head.into_iter().chain(is_open.then_some("**")).collect::<Vec<_>>().join("/"));
    let plain = select(vec![
        json!({}),
        json!({ "public": true }),
        json!({ "auth": "api_key" }),
        json!({ "auth": ["jwt", "api_key"], "x-required-permission": "q" }),
        json!({ "x-required-permission": "p" }),
        json!({ "authorize": "pdp" }),
        json!({ "issuers": "partners" }),
        json!({ "issuers": ["default", "partners"], "x-required-permission": "p" }),
        json!({ "token_from": ["cookie:session", "header"] }),
        json!({ "optional_auth": true, "x-required-permission": null }),
        json!({ "x-required-permission": ["p", "q"], "forward_permissions": true }),
    ]);
    let access = prop_oneof![3 => plain, 1 => vec(member(), 1..4).prop_map(|members| json!({ "any_of": members }))];
    let addresses = option::weighted(0.2, (select(vec!["allow_ips", "deny_ips"]), addresses()));
    let forwarding = select(vec![
        ("backend", json!("two")),
        ("backend", json!({ "split": { "one": 1, "two": 1 } })),
        ("strip_prefix", json!("/users")),
        ("request_headers", json!({ "set": { "x-added": "1" }, "remove": ["x-org"] })),
        ("request_headers", json!({ "set": { "x-org": "n={{claim.n}}", "x-added": "{{query.n}}" } })),
        ("rewrite", json!("/users/a")),
        ("fallback_backend", json!("two")),
        ("allow_method_override", json!(true)),
    ]);
    let conditions = option::of(vec(condition(), 1..3).prop_map(Value::from_iter));
    (pattern, subsequence(METHODS.to_vec(), 0..3), access, addresses, option::of(forwarding), conditions).prop_map(
        |(pattern, methods, mut fields, addresses, forwarding, conditions)| {
            let conditions = conditions.map(|entries| ("x-condition", entries));
            for (name, value) in [addresses, forwarding, conditions].into_iter().flatten() {
                fields[name] = value;
            }
            Rule { pattern: format!("/{pattern}"), methods, fields }
        },
    )
}

/// One of `any_of`.
pub fn member() -> impl Strategy<Value = Value> {
    let field = prop_oneof![
        2 => select(vec!["p", "q"]).prop_map(|name| ("x-required-permission", name.into())),
        2 => condition().prop_map(|entry| ("x-condition", Value::from_iter([entry]))),
        1 => addresses().prop_map(|ranges| ("allow_ips", ranges)),
    ];
    vec(field, 1..3).prop_map(Value::from_iter)
}

fn addresses() -> impl Strategy<Value = Value> {
    subsequence(vec!["127.0.0.1", "127.0.0.2/31", "192.0.2.0/24", "2001:db8::/32"], 1..4).prop_map(Value::from)
}

pub fn condition() -> impl Strategy<Value = (&'static str, Value)> {
    let fields = vec![
        "user_id",
        "user_id",
        "tenant_id",
        "login_method",
        "path.id",
        "query.n",
        "body.n",
        "header.x-org",
        "claim.n",
        "header.x-tenant-id",
        "header.x-permissions",
    ];
    (select(fields), expectation())
}

pub fn expectation() -> impl Strategy<Value = Value> {
    let placeholders = ["{{X-User-ID}}", "{{X-Tenant-ID}}", "{{X-Org}}", "{{id}}"];
    let operand = select(
        [json!("a"), json!(1), json!("1"), json!(5)]
            .into_iter()
            .chain(placeholders.map(Value::from))
            .collect::<Vec<_>>(),
    );
    let items = vec(select(vec!["a", "1", "p", "q", "{{claim.n}}"]), 1..3);
    prop_oneof![
        2 => (select(vec!["$has", "$has_any"]), items).prop_map(|(operator, items)| json!({ operator: items })),
        2 => (select(vec!["$eq", "$ne"]), operand.clone())
            .prop_map(|(operator, operand)| json!({ "$optional": true, operator: operand })),
        1 => Just(json!({ "$ne": true })),
        2 => Just(json!("required")),
        3 => operand.clone(),
        2 => vec(operand.clone(), 1..4).prop_map(|choices| json!({ "$in": choices })),
        2 => (select(vec!["$ne", "$contains"]), operand).prop_map(|(operator, operand)| json!({ operator: operand })),
        2 => (select(vec!["$gte", "$lte"]), select(vec![1, 5])).prop_map(|(operator, bound)| json!({ operator: bound })),
    ]
}

fn routing() -> impl Strategy<Value = Value> {
    let rules = vec![
        json!({ "id": "h", "priority": 1, "backend": "two", "match": { "headers": { "x-org": "a*" } } }),
        json!({ "id": "t", "priority": 2, "backend": "two", "match": { "tenant": "a", "base_path": "a" } }),
        json!({ "id": "u", "priority": 5, "backend": "two", "match": { "headers": { "x-user-id": "1" } } }),
        json!({ "id": "q", "priority": 3, "backend": "one", "match": { "query": { "n": "1" } } }),
        json!({ "id": "b", "priority": 4, "backend": "two", "match": { "base_path": "users" }, "strip_base_path": true }),
    ];
    let mode = select(vec!["routes_only", "rules_then_routes", "rules_then_routes", "rules_only"]);
    (mode, subsequence(rules, 0..=5)).prop_map(|(mode, rules)| json!({ "mode": mode, "rules": rules }))
}

/// `{method, path, headers, claims?, body?, client_ip, authorize}`. Beside `x-api-key`, the claims describe the key.
pub fn request() -> impl Strategy<Value = Value> {
    let word = || select(vec!["a", "a", "1", "5"]);
    let odd = select(vec!["", "..", "%61", "a;x", "a%2Fa", "USERS", "A", "a%20", "a.X"]);
    let segment = prop_oneof![12 => select(vec!["users", "users", "a", "1"]), 2 => Just("a.x"), 1 => odd];
    let pairs = |names: Vec<&'static str>| vec((select(names), word()), 0..3);
    let names = || vec!["user_id", "tenant_id", "n", "id"];
    let claimed = option::weighted(0.2, Just(("_method", "DELETE")));
    let target = (vec(segment, 0..4), pairs(names()), claimed).prop_map(|(segments, query, claimed)| {
        let query: Vec<_> = query.iter().chain(&claimed).map(|(name, value)| format!("{name}={value}")).collect();
        format!("/{}?{}", segments.join("/"), query.join("&")).trim_end_matches('?').to_owned()
    });
    let words = || prop_oneof![3 => word().prop_map(Value::from), 1 => vec(word(), 1..3).prop_map(Value::from)];
    let permissions = select(vec![vec![], vec!["p"], vec!["q"], vec!["p", "q"], vec!["p", "q"]]);
    let partner = option::weighted(0.3, select(vec!["one", "one", "two"]));
    let claims = (word(), option::weighted(0.8, word()), words(), words(), permissions, partner).prop_map(
        |(sub, tenant, login_method, n, permissions, audience)| {
            let mut claims =
                json!({ "sub": sub, "tenant": tenant, "login_method": login_method, "n": n, "permissions": permissions });
            if let Some(audience) = audience {
                (claims["iss"], claims["aud"]) = (PARTNERS.into(), audience.into());
            }
            claims
        },
    );
    let body = prop_oneof![
        6 => pairs(names()).prop_map(|members| ("application/json", Value::from_iter(members).to_string())),
        2 => word().prop_map(|value| ("application/x-www-form-urlencoded", format!("user_id={value}&n={value}"))),
        1 => Just(("application/x-www-form-urlencoded", "_method=DELETE".to_owned())),
        2 => (pairs(names()), select(vec!["--b--", "--b--", ""])).prop_map(|(fields, end)| {
            let part = |(name, value)| format!("--b\r\nContent-Disposition: form-data; name={name}\r\n\r\n{value}\r\n");
            ("multipart/form-data; boundary=b", fields.into_iter().map(part).collect::<String>() + end)
        }),
        1 => vec(pairs(names()), 1..3).prop_map(|lines| {
            ("application/x-ndjson", lines.into_iter().map(|line| format!("{}\n", Value::from_iter(line))).collect())
        }),
        6 => select(vec!["{", "{", " {\"n\": 1}", "n=1"]).prop_map(|text| ("text/plain", text.to_owned())),
    ];
    let headers = (vec(header(), 0..4), prop::bool::weighted(0.25));
    let method = select(vec!["GET", "GET", "HEAD", "POST", "POST", "DELETE", "PUT"]);
    let client_ip = select(vec!["127.0.0.1", "127.0.0.2"]);
    let answer = select(vec!["allow", "allow", "deny"]);
    (method, target, headers, option::weighted(0.85, claims), option::of(body), client_ip, answer).prop_map(
        |(method, path, (headers, has_key), claims, body, client_ip, answer)| {
            let key =
                claims.as_ref().filter(|claims| has_key && claims["tenant"].is_string()).map(|_| ("x-api-key", "k"));
            let content_type = body.as_ref().map(|(content_type, _)| ("content-type", *content_type));
            let headers: Map<_, _> = headers
                .into_iter()
                .chain(key)
                .chain(content_type)
                .map(|(name, value)| (name.into(), value.into()))
                .collect();
            let body = body.map(|(_, text)| text);
            json!({
                "method": method, "path": path, "headers": headers, "claims": claims, "body": body,
                "client_ip": client_ip, "authorize": answer,
            })
        },
    )
}

fn header() -> impl Strategy<Value = (&'static str, &'static str)> {
    let dropped = vec![("x-user-id", "1"), ("x_tenant_id", "a"), ("x-real-ip", "1"), ("connection", "x-org")];
    prop_oneof![
        2 => (Just("x-forwarded-for"), select(vec!["192.0.2.7", "[2001:db8::1]:1, 127.0.0.3", "unknown"])),
        4 => (select(vec!["x-org", "x-org", "x-org", "x.org", "x-tenant-id"]), select(vec!["a", "a", "1", "5", "", "a b"])),
        1 => select(dropped),
    ]
}
