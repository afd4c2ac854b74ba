//! An operation's `security`, `x-public`, `x-required-permission` and `x-condition` as a rule's fields.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Untranslatable;
use super::security::{self, Credential, Security};
use super::spec::{Object, Spec};

pub const PERMISSION: &str = "x-required-permission";
pub const CONDITION: &str = "x-condition";
pub const SAYS_PUBLIC: &str = "x-public";
/// The rule's field.
pub const PUBLIC: &str = "public";

/// `levels` is the operation, its path item and the document. The extensions of all three add up.
pub fn read(
    spec: &Spec,
    levels: &[&Object],
    stand_in: Option<Credential>,
    remarks: &mut Vec<String>,
) -> Result<Object, Untranslatable> {
    let (mut permissions, conditions) = extensions(spec, levels)?;
    let (mut rule, mut any_of) = (Object::new(), Vec::new());
    let choices = levels.iter().enumerate().find_map(|(depth, level)| Some((depth, stated(level, "security")?)));
    let choices =
        choices.map(|(depth, list)| list.as_array().map(|list| (depth, list)).ok_or(Untranslatable::SecurityNotAList));
    let choices = choices.transpose()?;
    match opened_by(levels, choices, remarks)? {
        Some(_) if permissions.is_empty() => drop(rule.insert(PUBLIC.into(), true.into())),
        opened => {
            remarks.extend(opened.map(|by| format!("not made public despite `{by}`, because it has `{PERMISSION}`")));
            if let Some((_, choices)) = choices.filter(|(_, choices)| !choices.is_empty()) {
                let Security { credentials, alternatives } = security::read(spec, choices, stand_in, remarks)?;
                if credentials.contains(&Credential::ApiKey) {
                    rule.insert("auth".into(), json!(credentials));
                }
                any_of = with_scopes(&mut permissions, alternatives, remarks);
            }
        }
    }
    let mut seen = BTreeSet::new();
    permissions.retain(|name| seen.insert(name.to_string()));
    rule.extend(permission_field(permissions));
    rule.extend((!any_of.is_empty()).then(|| ("any_of".into(), any_of.into())));
    rule.extend((!conditions.is_empty()).then(|| (CONDITION.into(), conditions.into())));
    Ok(rule)
}

/// `null` says nothing.
fn stated<'o>(level: &'o Object, key: &str) -> Option<&'o Value> {
    level.get(key).filter(|value| !value.is_null())
}

/// The words by which the spec makes the operation public. `security` is the innermost list, with its level.
fn opened_by(
    levels: &[&Object],
    security: Option<(usize, &Vec<Value>)>,
    remarks: &mut Vec<String>,
) -> Result<Option<&'static str>, Untranslatable> {
    // At the top of the document, it more likely says that the API is published.
    let own_levels = levels.iter().enumerate().take(levels.len().saturating_sub(1));
    let said = own_levels.filter_map(|(depth, level)| Some((depth, stated(level, SAYS_PUBLIC)?))).next();
    match (said, security) {
        (None, security) => Ok(security.filter(|(_, choices)| choices.is_empty()).map(|_| "security: []")),
        (Some((_, Value::Bool(false))), _) => Ok(None),
        (Some((own, Value::Bool(true))), Some((depth, choices))) if depth <= own && !choices.is_empty() => {
            remarks.push(format!("not made public despite `{SAYS_PUBLIC}`, because it has `security` of its own"));
            Ok(None)
        }
        (Some((_, Value::Bool(true))), _) => Ok(Some(SAYS_PUBLIC)),
        (Some(_), _) => Err(Untranslatable::PublicNotAFlag),
    }
}

/// Adds the scopes to `permissions` if there is one way to meet them. Otherwise returns the members of `any_of`.
fn with_scopes(
    permissions: &mut Vec<Value>,
    mut alternatives: Vec<Vec<String>>,
    remarks: &mut Vec<String>,
) -> Vec<Value> {
    alternatives.iter_mut().for_each(|scopes| scopes.retain(|scope| permissions.iter().all(|name| name != scope)));
    let alternatives = security::least(alternatives);
    let named = alternatives.iter().fold(Vec::new(), |all, scopes| security::joined(&all, scopes));
    match &named[..] {
        [] => {}
        [only] => remarks.push(format!("the scope {only:?} is required as a permission")),
        _ => remarks.push(format!("the scopes {} are read as permissions", json!(named))),
    }
    if alternatives.len() == 1 {
        permissions.extend(named.into_iter().map(Value::from));
        return Vec::new();
    }
    let member =
        |scopes: Vec<String>| Value::from_iter(permission_field(scopes.into_iter().map(Value::from).collect()));
    alternatives.into_iter().map(member).collect()
}

fn permission_field(mut names: Vec<Value>) -> Option<(String, Value)> {
    let value = if names.len() > 1 { names.into() } else { names.pop()? };
    Some((PERMISSION.into(), value))
}

/// The permissions and the conditions of all levels.
fn extensions(spec: &Spec, levels: &[&Object]) -> Result<(Vec<Value>, Object), Untranslatable> {
    let (mut permissions, mut conditions) = (Vec::new(), Object::new());
    let entries = levels.iter().enumerate().flat_map(|(depth, level)| level.iter().map(move |entry| (depth, entry)));
    for (depth, (key, value)) in entries {
        match key.as_str() {
            PERMISSION | CONDITION if value.is_null() => {}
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
            "security" | SAYS_PUBLIC => {}
            // At the top of the document, such a key is more likely a store of things to refer to.
            _ if depth + 1 < levels.len() && looks_like_requirement(key) => {
                return Err(Untranslatable::UnknownRequirement { key: key.clone() });
            }
            _ => {}
        }
    }
    Ok((permissions, conditions))
}

/// A slip such as `x-required-permissions`, or another gateway's `x-required-role`.
fn looks_like_requirement(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    let is_near = |name: &str| strsim::osa_distance(&key, name) <= 2;
    key.len() < 100
        && (is_near(PERMISSION)
            || is_near(CONDITION)
            || is_near("security")
            || strsim::osa_distance(&key, SAYS_PUBLIC) <= 1
            || key.contains("permission")
            || key.starts_with("x-require"))
}
