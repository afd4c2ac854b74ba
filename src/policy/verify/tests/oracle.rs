//! Whether one admitted request breaks an invariant, worked out from the JSON alone and with none of `verify`'s code.

use serde_json::Value;

use super::worlds::PARTNERS;
use crate::policy::Explanation;

/// A request that a dry run has forwarded.
pub struct Admitted {
    pub request: Value,
    /// Each backend that it can reach, with the paths that the backend may take it for. `None` is the client's side.
    arrivals: Vec<(Option<String>, Vec<Vec<String>>)>,
    rule: Value,
    methods: Vec<String>,
    has_asked: bool,
}

impl Admitted {
    /// With `every_share`, a split sends it to each of its backends, as it would for some other caller.
    pub fn new(file: &Value, request: Value, run: &Explanation, every_share: bool) -> Option<Self> {
        let (forwarded, backend) = (&run.forwarded.as_ref()?.path, run.backend.as_deref()?);
        let (method, (path, query)) = (request["method"].as_str()?, split_query(request["path"].as_str()?));
        let listed = |rule: &&Value, name: &str| rule["method"].as_array().is_none_or(|all| all.contains(&name.into()));
        let rules = file[run.route.as_ref()?].as_array()?;
        let rule = rules.iter().find(|it| listed(it, method)).or_else(|| rules.iter().find(|it| listed(it, "GET")))?;

        let is_read = matches!(method, "GET" | "HEAD" | "OPTIONS");
        let shares = rule["backend"]["split"].as_object().filter(|_| every_share && run.routing_rule.is_none());
        let backends = (shares.into_iter().flat_map(|shares| shares.keys()).map(String::as_str).chain([backend]))
            .chain(rule["fallback_backend"].as_str().filter(|_| is_read))
            .chain(rule["mirror"]["backend"].as_str().filter(|_| is_read || rule["mirror"]["writes"] == true));
        let prefix = |backend| if backend == "inner" { "/b" } else { "" };
        let forwarded = &split_query(forwarded).0[prefix(backend).len()..];
        let arrivals = backends.map(|it| (Some(it.to_owned()), readings(&format!("{}{forwarded}", prefix(it)))));
        let named = query.split('&').filter_map(|pair| pair.strip_prefix("_method=")).filter(|_| method == "POST");
        Some(Self {
            arrivals: arrivals.chain([(None, readings(path))]).collect(),
            rule: rule.clone(),
            methods: named.chain([method]).map(String::from).collect(),
            has_asked: run.steps.iter().any(|step| step.check == "authorize")
                || query.contains("_method") && !every_share,
            request,
        })
    }

    pub fn breaks(&self, invariant: &Value, ignores_case: bool) -> bool {
        let lists = |name: &str| invariant["method"].as_array().is_none_or(|all| all.contains(&name.into()));
        if !self.methods.iter().any(|method| lists(method) || method == "HEAD" && lists("GET")) {
            return false;
        }
        let (wanted, paths) = (invariant["backend"].as_str(), invariant["paths"].as_str().unwrap());
        let server = |backend: Option<&str>| backend.map(|name| name == "two");
        let arrivals = self.arrivals.iter().filter(|(backend, _)| server(backend.as_deref()) == server(wanted));
        arrivals.flat_map(|(_, readings)| readings).any(|path| {
            [false, ignores_case].into_iter().any(|folds| {
                let excepted = invariant["except"].as_array().unwrap().iter();
                matches(paths, path, folds)
                    && (wanted != Some("inner") || matches("/b/**", path, folds))
                    && !excepted.into_iter().any(|except| matches(except.as_str().unwrap(), path, folds))
                    && !self.meets(&invariant["requires"], id_in(paths, path))
            })
        })
    }

    fn meets(&self, requires: &Value, id: Option<&str>) -> bool {
        let Some(fields) = requires.as_object() else { return false };
        let credential = self.credential();
        let is_token = matches!(credential, Some("header" | "cookie:session"));
        let is_open = requires["public"] == true || requires["optional_auth"] == true;
        let has_unread_token = credential.is_none() && self.request["headers"]["authorization"].is_string();
        (credential.is_some() || is_open)
            && fields.iter().all(|(name, value)| match &**name {
                "auth" => list(value).contains(&if is_token { "jwt" } else { "api_key" }),
                "issuers" => {
                    is_token
                        && list(value).contains(&if self.request["claims"]["iss"] == PARTNERS {
                            "partners"
                        } else {
                            "default"
                        })
                }
                "token_from" => credential == value.as_str(),
                "optional_auth" => !(has_unread_token && self.rule["public"] == true),
                _ => self.meets_field(name, value, id),
            })
    }

    fn meets_field(&self, name: &str, value: &Value, id: Option<&str>) -> bool {
        let (claims, has_caller) = (&self.request["claims"], self.credential().is_some());
        let is_in_office = self.request["client_ip"].as_str().is_some_and(|ip| ip.starts_with("192.0.2."));
        let query = split_query(self.request["path"].as_str().unwrap()).1;
        match name {
            "public" => true,
            "allow_ips" => is_in_office,
            "deny_ips" => !is_in_office,
            "authorize" => {
                self.has_asked && self.rule["authorize"].is_string()
                    || self.methods.len() > 1 && self.rule["allow_method_override"] != true && !self.has_asked
            }
            "x-required-permission" => {
                has_caller && list(value).iter().all(|name| list(&claims["permissions"]).contains(name))
            }
            "x-condition" if value["query.n"].is_object() => query.split('&').any(|pair| pair == "n=1"),
            "x-condition" => self.credential().is_some_and(|it| it != "key") && claims["sub"].as_str() == id,
            "any_of" => (value.as_array().unwrap().iter()).any(|member| {
                member.as_object().unwrap().iter().all(|(name, value)| self.meets_field(name, value, id))
            }),
            other => panic!("{other}"),
        }
    }

    /// What the rule has verified: a `key`, or the place of a token.
    fn credential(&self) -> Option<&str> {
        let (auth, headers) = (list(&self.rule["auth"]), &self.request["headers"]);
        let place = self.rule["token_from"].as_str().unwrap_or("header");
        let is_implied = ["authorization", "cookie", "x-api-key"].iter().all(|name| headers[name].is_null());
        let has_token = is_implied || headers[if place == "header" { "authorization" } else { "cookie" }].is_string();
        match () {
            () if self.rule["public"] == true || self.request["claims"].is_null() => None,
            () if auth != ["api_key"] && has_token => Some(place),
            () => (auth.contains(&"api_key") && headers["x-api-key"].is_string()).then_some("key"),
        }
    }
}

fn list(value: &Value) -> Vec<&str> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter_map(Value::as_str).collect()
}

fn split_query(target: &str) -> (&str, &str) {
    target.split_once('?').unwrap_or((target, ""))
}

/// As it is, and as a backend reads it that decodes slashes, drops `;` and what follows, merges slashes and trims.
pub fn readings(path: &str) -> Vec<Vec<String>> {
    let segments = |path: &str| path.split_terminator('/').skip(1).map(String::from).collect::<Vec<_>>();
    let mut plain = segments(&path.replace("%2F", "/"));
    plain.iter_mut().for_each(|it| *it = it.split(';').next().unwrap().trim_end_matches("%20").into());
    plain.retain(|segment| !segment.is_empty());
    let mut both = vec![segments(path), plain];
    both.dedup();
    both
}

fn matches(pattern: &str, path: &[String], folds: bool) -> bool {
    let fold = |text: &str| if folds { text.to_lowercase() } else { text.into() };
    let mut left = path.iter().map(|segment| fold(segment));
    for wanted in pattern.split_terminator('/').skip(1).map(fold) {
        if wanted == "**" || wanted == "{*rest}" {
            return true;
        }
        let fits = left.next().is_some_and(|segment| match affixes(&wanted) {
            Some(("", "")) => true,
            Some((before, after)) => {
                segment.strip_prefix(before).and_then(|it| it.strip_suffix(after)).is_some_and(|it| !it.is_empty())
            }
            None => segment == wanted,
        });
        if !fits {
            return false;
        }
    }
    left.next().is_none()
}

fn affixes(segment: &str) -> Option<(&str, &str)> {
    Some((segment.split_once('{')?.0, segment.split_once('}')?.1))
}

/// The value of `{id}` in a path that matches the pattern.
fn id_in<'p>(pattern: &str, path: &'p [String]) -> Option<&'p str> {
    let (wanted, segment) = pattern.split('/').skip(1).zip(path).find(|(wanted, _)| wanted.contains("{id}"))?;
    let (before, after) = affixes(wanted)?;
    segment.get(before.len()..segment.len() - after.len())
}
