//! An operation's `security`: the credentials that serve, and the scopes that they need.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::Untranslatable;
use super::spec::Spec;
use crate::config::route_file::MAX_ALTERNATIVES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Credential {
    ApiKey,
    Jwt,
}

pub type Scopes = Vec<String>;

pub struct Security {
    pub credentials: BTreeSet<Credential>,
    /// A caller needs all of one of these. There is at least one.
    pub alternatives: Vec<Scopes>,
}

pub fn read(
    spec: &Spec,
    choices: &[Value],
    stand_in: Option<Credential>,
    remarks: &mut Vec<String>,
) -> Result<Security, Untranslatable> {
    let mut by_credential = BTreeMap::<_, Vec<Scopes>>::new();
    for choice in choices {
        let schemes = choice.as_object().ok_or(Untranslatable::SecurityEntryNotAnObject)?;
        // Two schemes that both mean a bearer token are met by one token.
        let needed: Result<BTreeSet<_>, _> = schemes.keys().map(|name| credential(spec, name, stand_in)).collect();
        match needed.map(Vec::from_iter).as_deref() {
            Ok([]) if choices.len() == 1 => {
                remarks.push(
                    "`security: [{}]` is read as needing a token; write `security: []` for a public operation".into(),
                );
                by_credential.entry(Credential::Jwt).or_default().push(Vec::new());
            }
            Ok([]) => remarks.push("authentication is optional in the spec, and required by the rule".into()),
            Ok([only]) => {
                let all = schemes.values().map(scopes).collect::<Result<Vec<_>, _>>()?;
                by_credential
                    .entry(*only)
                    .or_default()
                    .push(all.iter().fold(Vec::new(), |all, more| joined(&all, more)));
            }
            Ok(_) => remarks.push("the gateway cannot require several credentials at once".into()),
            Err(why) => remarks.push(why.to_string()),
        }
    }
    if by_credential.values().map(Vec::len).product::<usize>() > MAX_ALTERNATIVES {
        return Err(Untranslatable::TooManyAlternatives);
    }
    // A member of `any_of` cannot name a credential, so each must do for all of them.
    let alternatives = by_credential.values().map(|own| least(own.clone())).reduce(|a, b| {
        let both = least(a.iter().flat_map(|a| b.iter().map(|b| joined(a, b))).collect());
        if ![a, b].iter().flatten().all(|own| both.iter().any(|needed| is_within(needed, own))) {
            remarks.push("its credentials need different scopes, and the rule asks each for those of both".into());
        }
        both
    });
    let alternatives = alternatives.ok_or(Untranslatable::NoSupportedScheme)?;
    Ok(Security { credentials: by_credential.into_keys().collect(), alternatives })
}

fn scopes(listed: &Value) -> Result<Scopes, Untranslatable> {
    let names: Option<Option<Scopes>> = serde_json::from_value(listed.clone()).ok();
    names.map(Option::unwrap_or_default).ok_or(Untranslatable::ScopesNotAList)
}

pub fn joined(a: &[String], b: &[String]) -> Scopes {
    let mut seen = BTreeSet::new();
    a.iter().chain(b).filter(|scope| seen.insert(*scope)).cloned().collect()
}

fn is_within(a: &[String], b: &[String]) -> bool {
    a.iter().all(|scope| b.contains(scope))
}

/// Without those that ask for more than another does.
pub fn least(alternatives: Vec<Scopes>) -> Vec<Scopes> {
    let mut kept: Vec<Scopes> = Vec::new();
    for scopes in alternatives {
        if !kept.iter().any(|easier| is_within(easier, &scopes)) {
            kept.retain(|harder| !is_within(&scopes, harder));
            kept.push(scopes);
        }
    }
    kept
}

fn credential(spec: &Spec, name: &str, stand_in: Option<Credential>) -> Result<Credential, Untranslatable> {
    let scheme =
        spec.resolve(spec.security_scheme(name).ok_or_else(|| Untranslatable::UndefinedScheme(name.into()))?)?;
    let [kind, http_scheme, place, header] =
        ["type", "scheme", "in", "name"].map(|field| scheme[field].as_str().unwrap_or_default().to_ascii_lowercase());
    match (&*kind, &*http_scheme, &*place, &*header) {
        ("oauth2" | "openidconnect", ..) | ("http", "bearer", ..) | ("apikey", _, "header", "authorization") => {
            Ok(Credential::Jwt)
        }
        ("apikey", _, "header", "x-api-key") => Ok(Credential::ApiKey),
        _ => stand_in.ok_or_else(|| Untranslatable::UnsupportedScheme(name.into())),
    }
}
