//! Fills `${env:NAME}`. No message holds a variable's value.

use std::collections::{BTreeMap, HashMap, HashSet};

use jsonc_parser::common::Ranged;

use super::problems::MAX_PROBLEMS;
use super::reader::{Node, Reader};
use super::text::MAX_BYTES;
use crate::config::model::{Notice, NoticeKind};
use crate::config::secret_file::{self, Found, SUFFIX, SecretFileError};
use crate::config::settings::{SECRET_SETTINGS, Secret};
use crate::stable_hash::stable_hash;

pub const OPENING: &str = "${env:";

type LookUp<'e> = &'e dyn Fn(&str) -> Option<String>;

#[derive(Default)]
pub struct Variables<'e> {
    look_up: Option<LookUp<'e>>,
    is_offline: bool,
    /// Each is looked up once, so that all its uses agree.
    values: HashMap<String, String>,
    filled_bytes: usize,
    /// The offsets of the values in which variables are filled.
    fillable: HashSet<usize>,
    notices: Vec<Notice>,
}

/// What a command that needs no network does with a variable.
#[derive(Clone, Copy, PartialEq)]
pub enum Offline {
    /// It stays as written, set or not, so that no output can show its value.
    Unfilled,
    /// If it is unset, a part of a URL stands in.
    AsUrl,
}

#[derive(Debug, thiserror::Error)]
enum VariableError {
    #[error("a variable is written `${{env:NAME}}`, with letters, digits and `_` in its name, and no default")]
    Syntax,
    #[error("`${{env:{0}}}` is a secret of the gateway's own, which a route file cannot name")]
    OwnSecret(String),
    #[error("`${{env:{0}}}` has no value; set {0} or {0}{SUFFIX}")]
    Unset(String),
    #[error(transparent)]
    File(#[from] SecretFileError),
    #[error("with their variables filled, the values are larger than {} MiB", MAX_BYTES >> 20)]
    TooLarge,
}

impl<'e> Variables<'e> {
    pub fn new(look_up: LookUp<'e>, is_offline: bool) -> Self {
        Self { look_up: Some(look_up), is_offline, ..Self::default() }
    }
}

/// The value of a variable as the environment has it now.
pub fn find(name: &str, look_up: LookUp) -> Result<Option<Found>, SecretFileError> {
    secret_file::find(name, look_up(name), look_up)
}

impl Reader<'_> {
    /// As [`Reader::text`], for a URL.
    pub fn filled_text(&mut self, node: &Node, what: &str) -> Option<String> {
        let text = self.text(node, what)?;
        self.fill(node, text, Offline::AsUrl)
    }

    /// For `text`, which is all or part of the value `at`. What a variable holds is not searched for more.
    pub fn fill(&mut self, at: &impl Ranged, text: &str, offline: Offline) -> Option<String> {
        if !text.contains(OPENING) {
            return Some(text.into());
        }
        self.variables.fillable.insert(at.start());
        let mut pieces = text.split(OPENING);
        let start = pieces.next().unwrap_or_default().to_owned();
        let filled = pieces.try_fold(start, |mut filled, piece| {
            let (name, after) = piece.split_once('}').filter(|(name, _)| is_name(name)).ok_or(VariableError::Syntax)?;
            let value = match self.value_of(at, name, offline)? {
                Some(value) => value,
                None if offline == Offline::AsUrl => stand_in(&filled, name),
                None => format!("{OPENING}{name}}}"),
            };
            self.variables.filled_bytes += value.len();
            filled.extend([&value, after]);
            if self.variables.filled_bytes > MAX_BYTES { Err(VariableError::TooLarge) } else { Ok(filled) }
        });
        self.accept(at, filled)
    }

    /// `None` only for a command that needs no network.
    fn value_of(&mut self, at: &impl Ranged, name: &str, offline: Offline) -> Result<Option<String>, VariableError> {
        if is_own_secret(name) {
            return Err(VariableError::OwnSecret(name.into()));
        }
        let Variables { look_up, is_offline, ref values, .. } = self.variables;
        if is_offline && offline == Offline::Unfilled {
            return Ok(None);
        }
        if let Some(value) = values.get(name) {
            return Ok(Some(value.clone()));
        }
        let found = match look_up.map_or(Ok(None), |look_up| find(name, look_up)) {
            Ok(None) | Err(_) if is_offline => return Ok(None),
            found => found?.ok_or_else(|| VariableError::Unset(name.into()))?,
        };
        if matches!(found, Found::VariableBesideFile(_)) {
            self.notice(at, NoticeKind::SetTwice, secret_file::both_are_set(name));
        }
        Ok(Some(self.variables.values.entry(name.into()).or_insert(found.into_value()).clone()))
    }

    fn notice(&mut self, at: &impl Ranged, kind: NoticeKind, message: String) {
        if self.variables.notices.len() < MAX_PROBLEMS {
            let line = self.line(at);
            self.variables.notices.push(Notice { kind, line, message });
        }
    }

    /// After all has been read: the variables that were filled, and what to warn of in `roots`.
    pub(super) fn finish_variables(&mut self, roots: &[Node]) -> (BTreeMap<String, Secret>, Vec<Notice>) {
        roots.iter().for_each(|root| self.find_unfilled(root, ""));
        let Variables { values, notices, .. } = std::mem::take(&mut self.variables);
        (values.into_iter().map(|(name, value)| (name, value.into())).collect(), notices)
    }

    fn find_unfilled(&mut self, node: &Node, key: &str) {
        match node {
            Node::Array(list) => list.elements.iter().for_each(|element| self.find_unfilled(element, key)),
            Node::Object(object) => {
                // A fixed reply may be a script or a template.
                let entries =
                    object.properties.iter().filter(|entry| (key, entry.name.as_str()) != ("fallback", "body"));
                entries.for_each(|entry| self.find_unfilled(&entry.value, entry.name.as_str()));
            }
            Node::StringLit(text) => {
                let is_fillable = self.variables.fillable.contains(&node.start());
                let inners = text.value.split("${").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
                let message =
                    inners.filter(|inner| !inner.starts_with('{')).find_map(|inner| match inner.strip_prefix("env:") {
                        Some(_) if is_fillable => None,
                        Some(_) => Some(
                            "a variable is filled only in a URL, a secret or a header's value; here it stays text"
                                .into(),
                        ),
                        None if is_name(inner) => {
                            Some(format!("`${{{inner}}}` stays text; a variable is written `{OPENING}{inner}}}`"))
                        }
                        None => Some(format!("`${{...}}` stays text; a variable is written `{OPENING}NAME}}`")),
                    });
                message.into_iter().for_each(|message| self.notice(node, NoticeKind::Unfilled, message));
            }
            _ => {}
        }
    }
}

/// Beside the secret settings, a route source's URL and the exporter's headers may hold a credential.
fn is_own_secret(name: &str) -> bool {
    let upper = name.to_ascii_uppercase();
    let setting = upper.strip_suffix(SUFFIX).unwrap_or(&upper);
    SECRET_SETTINGS.contains(&setting)
        || matches!(setting, "ROUTE_CONFIG_PATH" | "SHADOW_ROUTE_CONFIG_PATH")
        || setting.starts_with("OTEL_EXPORTER_OTLP_") && setting.ends_with("HEADERS")
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Continues the URL that opens with `before`. One name gives one host, so backends that share it are one server.
fn stand_in(before: &str, name: &str) -> String {
    let host = format!("{}.unset", name.to_ascii_lowercase().replace('_', "-"));
    match before.split_once("://").map(|(_, rest)| rest) {
        None if before.is_empty() => format!("https://{host}"),
        Some(authority) if !authority.contains('/') && authority.ends_with(':') => {
            (1024 + stable_hash(name) % 60_000).to_string()
        }
        Some(authority) if !authority.contains('/') && authority.contains(':') => format!("/{host}"),
        _ => host,
    }
}
