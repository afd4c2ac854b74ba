//! Small route files and invariants, from so few names that they meet often, and every request over those names.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::{collection::vec, option};
use serde_json::{Value, json};

use super::with;

pub const PARTNERS: &str = "https://partners.test";
pub const OFFICE: &str = "192.0.2.0/24";

/// A rule's pattern, and its fields.
pub type Rule = (String, Value);

#[derive(Clone, Debug)]
pub struct World {
    pub rules: Vec<Rule>,
    pub routing: Value,
    pub path_case: &'static str,
}

impl World {
    /// Always loads: of two rules that clash, the later is left out. `inner` is on the server of `one`.
    pub fn json(&self) -> Value {
        let mut file = json!({
            "backends": { "one": "http://one.test", "two": "http://two.test", "inner": "http://one.test/b" },
            "issuers": { "partners": { "issuer": PARTNERS, "audience": false, "jwks_url": "k.json", "user_prefix": "" } },
            "authorizers": { "pdp": { "url": "http://pdp.test" } },
            "defaults": { "issuers": "default" }, "routing": self.routing, "path_case": self.path_case,
        });
        let shape = |pattern: &str| {
            pattern.replace("{id}", "*").replace("{x}", "*").replace("{*rest}", "**").replace("v*", "*.x")
        };
        let methods = |fields: &Value| fields["method"].as_array().cloned();
        let mut kept: Vec<&Rule> = Vec::new();
        for rule @ (pattern, fields) in &self.rules {
            let clashes = |(other, its): &&Rule| {
                let both = methods(fields).zip(methods(its));
                shape(other).replace("*.x", "*") == shape(pattern).replace("*.x", "*")
                    && (shape(other) == shape(pattern) || other.contains("v{") != pattern.contains("v{"))
                    && both.is_none_or(|(a, b)| a.iter().any(|method| b.contains(method)))
            };
            if !kept.iter().any(clashes) {
                kept.push(rule);
                let earlier = file[pattern].as_array().cloned().unwrap_or_default();
                file[pattern] = earlier.into_iter().chain([fields.clone()]).collect();
            }
        }
        file
    }
}

pub fn world() -> impl Strategy<Value = World> {
    let routed = vec![
        json!({ "id": "h", "priority": 1, "backend": "two", "match": { "headers": { "x-org": "a*" } } }),
        json!({ "id": "t", "priority": 2, "backend": "one", "match": { "tenant": "*", "base_path": "b" } }),
        json!({ "id": "s", "priority": 3, "backend": "one", "match": { "base_path": "a/b" }, "strip_base_path": true }),
        json!({ "id": "a", "priority": 4, "backend": "two", "match": { "base_path": "a" } }),
    ];
    let mode = select(vec!["routes_only", "rules_then_routes", "rules_then_routes", "rules_only"]);
    let cases = select(vec!["insensitive", "sensitive"]);
    (vec(rule(), 1..6), mode, subsequence(routed, 0..=4), cases, any::<bool>()).prop_map(
        |(mut rules, mode, routed, path_case, has_catch_all)| {
            // Path safety lets odd spellings pass between rules that ask the same, as a wildcard and a rule often do.
            if has_catch_all {
                let is_access = |name: &String| access().iter().any(|fields| fields.get(name).is_some());
                let own = rules[0].1.as_object().unwrap().clone().into_iter().filter(|(name, _)| is_access(name));
                let own: Value = own.collect();
                let pair =
                    [("/{id}", "one"), ("/{*rest}", "two")].into_iter().take(if own == own_id() { 0 } else { 2 });
                rules
                    .extend(pair.map(|(pattern, backend)| (pattern.into(), with(&own, json!({ "backend": backend })))));
            }
            World { rules, routing: json!({ "mode": mode, "rules": routed }), path_case }
        },
    )
}

/// No two segments of it have the same parameter.
fn pattern() -> impl Strategy<Value = String> {
    let first = select(vec!["a", "a", "b", "b", "A", "{x}", "{x}", "{x}.x"]);
    let second = select(vec!["a", "b", "b", "{id}", "{id}", "{id}.x", "v{id}"]);
    (first, second, select(vec![0, 1, 1, 1, 2, 2, 2, 3]), any::<bool>()).prop_map(|(first, second, length, is_open)| {
        let segments = [first, second, "a"].into_iter().take(length).chain(is_open.then_some("{*rest}"));
        format!("/{}", segments.collect::<Vec<_>>().join("/"))
    })
}

/// What a rule and an invariant can both ask.
fn access() -> Vec<Value> {
    let [p, q] = ["p", "q"].map(|name| json!({ "x-required-permission": name }));
    vec![
        json!({}),
        json!({}),
        p.clone(),
        p.clone(),
        json!({ "x-required-permission": ["p", "q"] }),
        json!({ "any_of": [p, q] }),
        json!({ "any_of": [p, { "allow_ips": OFFICE }] }),
        json!({ "auth": "api_key" }),
        json!({ "auth": ["jwt", "api_key"], "x-required-permission": "p" }),
        json!({ "issuers": "partners" }),
        json!({ "issuers": ["default", "partners"] }),
        json!({ "token_from": "cookie:session" }),
        json!({ "optional_auth": true }),
        json!({ "authorize": "pdp" }),
        json!({ "public": true, "allow_ips": OFFICE }),
        json!({ "deny_ips": OFFICE }),
        json!({ "x-condition": { "query.n": { "$in": [1] } } }),
    ]
}

fn own_id() -> Value {
    json!({ "x-condition": { "path.id": "{{X-User-ID}}" } })
}

pub fn rule() -> impl Strategy<Value = Rule> {
    let more = [json!({ "public": true }), json!({ "public": true }), json!({ "public": true }), own_id(), own_id()];
    let access = select([access(), more.into(), vec![json!({ "deny_ips": ["0.0.0.0/0", "::/0"] })]].concat());
    let backend = select(vec![
        json!("one"),
        json!("one"),
        json!("two"),
        json!("inner"),
        json!({ "split": { "one": 1, "two": 9 } }),
    ]);
    let path = select(vec![
        ("strip_prefix", "/a"),
        ("strip_prefix", "/b"),
        ("rewrite", "/a/b"),
        ("rewrite", "/{*rest}"),
        ("rewrite", "/b/{*rest}"),
        ("rewrite", "/a/{id}"),
        ("rewrite", "/{id}/{x}/{*rest}"),
        ("rewrite", "/{x}/{x}"),
        ("rewrite", "/b/{x}.x"),
    ]);
    let other = select(vec![
        json!({ "fallback_backend": "one" }),
        json!({ "mirror": { "backend": "one" } }),
        json!({ "mirror": { "backend": "two", "writes": true } }),
        json!({ "allow_method_override": true }),
        json!({ "validate": { "query": { "required": ["n"], "properties": { "n": { "type": "integer" } } } } }),
        json!({ "cache": { "ttl": 1000 } }),
    ]);
    let methods = subsequence(vec!["GET", "HEAD", "POST", "DELETE"], 0..3);
    (pattern(), methods, access, backend, vec(path, 0..3), option::weighted(0.4, other)).prop_map(
        |(pattern, methods, access, backend, paths, other)| {
            let mut fields = with(&access, other.unwrap_or(json!({})));
            fields["backend"] = backend;
            let fits = |(_, to): &&(_, &str)| {
                ["{id}", "{x}", "{*rest}"].iter().all(|it| pattern.contains(it) || !to.contains(it))
            };
            paths.iter().find(fits).into_iter().for_each(|(name, to)| fields[name] = (*to).into());
            if !methods.is_empty() {
                fields["method"] = methods.into();
            }
            if !pattern.contains("{id}") && fields["x-condition"].get("path.id").is_some() {
                fields["x-condition"] = json!({});
            }
            (pattern, fields)
        },
    )
}

/// Without its name. It often names the patterns of the world's rules, as a real one does.
pub fn invariant(world: &World) -> impl Strategy<Value = Value> + use<> {
    let written = world.rules.iter().map(|(pattern, _)| pattern).filter(|pattern| *pattern != "/{*rest}");
    let shortest = written.clone().map(|pattern| pattern.trim_end_matches("/{*rest}").to_owned());
    let near = written.cloned().chain(shortest).chain(["/".into()]).collect::<Vec<_>>();
    let pattern = || prop_oneof![pattern(), select(near.clone())];
    let requires = prop_oneof![3 => select(access()), 2 => Just(json!("closed")), 1 => Just(own_id())];
    let methods = subsequence(vec!["GET", "POST", "DELETE"], 0..3);
    let backend = option::weighted(0.6, select(vec!["one", "one", "two", "inner"]));
    (option::weighted(0.6, pattern()), vec(pattern(), 0..4), methods, backend, requires).prop_map(
        |(path, except, methods, backend, requires)| {
            let has_id = path.as_ref().is_some_and(|path| path.contains("{id}"));
            let requires = if requires == own_id() && !has_id { json!({}) } else { requires };
            let mut invariant =
                json!({ "paths": path.unwrap_or("/**".into()), "except": except, "requires": requires });
            backend.into_iter().for_each(|backend| invariant["backend"] = backend.into());
            if !methods.is_empty() {
                invariant["method"] = methods.into();
            }
            invariant
        },
    )
}

/// Every path of up to three segments with at most one odd one, and the plain ones of four.
pub static PATHS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let odd = ["A", "B", "a.x", "va", "a%2Fb", "b%2Fa", "", "a;", "b%20"];
    let (mut all, mut longest) = (vec!["/".to_owned()], vec![(String::new(), false)]);
    for length in 1..=4 {
        let next = longest.iter().flat_map(|(path, has_odd)| {
            let plain = ["a", "b", "c"].into_iter().filter(move |it| length < 4 || !has_odd && *it == "c");
            let odd = odd.into_iter().filter(move |_| length < 4 && !has_odd).map(|it| (it, true));
            plain
                .map(|it| (it, *has_odd))
                .chain(odd)
                .map(move |(segment, is_odd)| (format!("{path}/{segment}"), is_odd))
        });
        longest = next.collect();
        all.extend(longest.iter().map(|(path, _)| path.clone()));
    }
    all
});

/// The method that is sent, and what the query has to name another.
pub const METHODS: [(&str, &str); 5] =
    [("GET", ""), ("HEAD", ""), ("POST", ""), ("DELETE", ""), ("POST", "_method=DELETE")];

/// The rest of a request, with its query. Between them these meet each access field with and without each other one.
pub static CALLERS: LazyLock<Vec<(&str, Value)>> = LazyLock::new(|| {
    let claims = |permissions: &[&str]| json!({ "sub": "a", "tenant": "t", "permissions": permissions });
    let (bearer, key) = (json!({ "authorization": "Bearer some-token" }), json!({ "x-api-key": "k" }));
    let office = json!({ "client_ip": "192.0.2.7" });
    let callers = [
        ("", json!({})),
        ("n=1", with(&office, json!({ "headers": { "x-org": "a" } }))),
        ("", json!({ "headers": bearer, "claims": { "sub": "a" } })),
        ("n=1", json!({ "headers": bearer, "claims": claims(&["p", "q"]) })),
        ("n=2", json!({ "headers": with(&bearer, json!({ "x-org": "a" })), "claims": claims(&["q"]) })),
        ("n=2", with(&office, json!({ "headers": bearer, "claims": claims(&["p"]) }))),
        ("n=2", json!({ "headers": bearer, "claims": with(&claims(&[]), json!({ "iss": PARTNERS })) })),
        ("n=2", json!({ "headers": { "cookie": "session=some-token" }, "claims": claims(&[]) })),
        ("n=2", json!({ "headers": key, "claims": claims(&["p"]) })),
    ];
    callers.map(|(query, caller)| (query, with(&caller, json!({ "authorize": "allow" })))).into()
});
