//! An operation's `security`, `x-required-permission` and `x-condition` as a rule's fields.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Untranslatable;
use super::spec::{Object, Spec};

pub const PERMISSION: &str = "x-required-permission";
pub const CONDITION: &str = "x-condition";

/// `levels` is the operation, its path item and the document. The extensions of all three add up.
pub fn read(spec: &Spec, levels: &[&Object], remarks: &mut Vec<String>) -> Result<Object, Untranslatable> {
    let mut permissions = Vec::new();
    let mut conditions = Object::new();
    let entries = levels.iter().enumerate().flat_map(|(depth, level)| level.iter().map(move |entry| (depth, entry)));
    for (depth, (key, value)) in entries {
        match key.as_str() {
            PERMISSION => match spec.resolve(value)? {
                Value::Array(names) if names.is_empty() => return Err(Untranslatable::EmptyPermissions),
                Value::Array(names) => permissions.extend(names),
                name => permissions.push(name),
            },
            CONDITION => {
                for (field, expected) in spec.object(value).map_err(|why| Untranslatable::Condition(why.into()))? {
                    let expected = spec.resolve(&expected)?;
                    if conditions.insert(field.clone(), expected.clone()).is_some_and(|other| other != expected) {
                        return Err(Untranslatable::TwoConditions { field });
                    }
                }
            }
            "security" => {}
            // At the top of the document, such a key is more likely a store of things to refer to.
            _ if depth + 1 < levels.len() && looks_like_requirement(key) => {
                return Err(Untranslatable::UnknownRequirement { key: key.clone() });
            }
            _ => {}
        }
    }

    let mut rule = Object::new();
    match levels.iter().find_map(|level| level.get("security")) {
        None => {}
        Some(Value::Array(choices)) if choices.is_empty() && permissions.is_empty() => {
            drop(rule.insert("public".into(), true.into()))
        }
        Some(Value::Array(choices)) if choices.is_empty() => {
            remarks.push(format!("not made public despite `security: []`, because it has `{PERMISSION}`"))
        }
        Some(Value::Array(choices)) => {
            let (kinds, scopes) = credentials(spec, choices, remarks)?;
            if kinds.contains("api_key") {
                rule.insert("auth".into(), json!(kinds));
            }
            for scope in scopes.into_iter().filter(|scope| !permissions.contains(scope)).collect::<Vec<_>>() {
                remarks.push(format!("the scope {scope} is required as a permission"));
                permissions.push(scope);
            }
        }
        Some(_) => return Err(Untranslatable::SecurityNotAList),
    }
    let mut seen = BTreeSet::new();
    permissions.retain(|name| seen.insert(name.to_string()));
    match permissions.as_slice() {
        [] => {}
        [only] => drop(rule.insert(PERMISSION.into(), only.clone())),
        _ => drop(rule.insert(PERMISSION.into(), permissions.into())),
    }
    if !conditions.is_empty() {
        rule.insert(CONDITION.into(), conditions.into());
    }
    Ok(rule)
}

/// A slip such as `x-required-permissions`, or another gateway's `x-required-role`.
fn looks_like_requirement(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    let is_near = |name: &str| strsim::osa_distance(&key, name) <= 2;
    key.len() < 100
        && (is_near(PERMISSION)
            || is_near(CONDITION)
            || is_near("security")
            || key.contains("permission")
            || key.starts_with("x-require"))
}

/// The kinds of credential that can serve, and the scopes that any of them needs.
fn credentials(
    spec: &Spec,
    choices: &[Value],
    remarks: &mut Vec<String>,
) -> Result<(BTreeSet<&'static str>, Vec<Value>), Untranslatable> {
    let (mut kinds, mut scopes) = (BTreeSet::new(), Vec::new());
    for choice in choices {
        let schemes = choice.as_object().ok_or(Untranslatable::SecurityEntryNotAnObject)?;
        let needed: Result<BTreeSet<_>, _> = schemes.keys().map(|name| kind(spec, name)).collect();
        match needed.map(Vec::from_iter).as_deref() {
            Ok([]) if choices.len() == 1 => {
                remarks.push(
                    "`security: [{}]` is read as needing a token; write `security: []` for a public operation".into(),
                );
                kinds.insert("jwt");
            }
            Ok([]) => remarks.push("authentication is optional in the spec, and required by the rule".into()),
            Ok([kind]) if schemes.len() == 1 => {
                kinds.insert(*kind);
                scopes.extend(schemes.values().filter_map(Value::as_array).flatten().cloned());
            }
            Ok(_) => remarks.push("the gateway cannot require several credentials at once".into()),
            Err(why) => remarks.push(why.to_string()),
        }
    }
    if kinds.is_empty() { Err(Untranslatable::NoSupportedScheme) } else { Ok((kinds, scopes)) }
}

fn kind(spec: &Spec, name: &str) -> Result<&'static str, Untranslatable> {
    let scheme = spec.root().get("components").and_then(|components| components["securitySchemes"].get(name));
    let scheme = spec.resolve(scheme.ok_or_else(|| Untranslatable::UndefinedScheme(name.into()))?)?;
    let [kind, http_scheme, place, header] =
        ["type", "scheme", "in", "name"].map(|field| scheme[field].as_str().unwrap_or_default().to_ascii_lowercase());
    match (&*kind, &*http_scheme, &*place, &*header) {
        ("oauth2" | "openidconnect", ..) | ("http", "bearer", ..) | ("apikey", _, "header", "authorization") => {
            Ok("jwt")
        }
        ("apikey", _, "header", "x-api-key") => Ok("api_key"),
        _ => Err(Untranslatable::UnsupportedScheme(name.into())),
    }
}
