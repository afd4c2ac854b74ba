//! Reads `backends`, and resolves the names that rules use.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jsonc_parser::common::Ranged;
use serde_json::{Value, json};

use super::backend_settings::{self, BackendFields};
use super::kinds::{Custom, custom};
use super::problems::closest;
use super::reader::{Node, Reader};
use super::schema::{self, described};
use super::table::{Table, table};
use super::urls::{self, Address};
use crate::config::model::{Backend, Target};

table! {
    struct SplitFields {
        split: Custom = custom(
            "split",
            "Backends and their weights. A caller stays on one.",
            || schema::map(described("A weight.", schema::integer(WEIGHTS))),
        )
        .required(),
    }
}

const WEIGHTS: RangeInclusive<u64> = 0..=1_000_000;
const MAX_NAME: usize = 128;

pub fn target_schema() -> Value {
    let name = described("A backend's name.", schema::text());
    json!({ "anyOf": [name, described("A weighted split.", SplitFields::schema())] })
}

/// The variable that defines or overrides the address of the backend `name`.
pub fn variable_name(name: &str) -> String {
    let name: String =
        name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' }).collect();
    format!("BACKEND_{name}_URL")
}

pub fn is_backend_variable(variable: &str) -> bool {
    variable.starts_with("BACKEND_") && variable.ends_with("_URL")
}

/// An address that stands in for `variable`, if that is a backend's.
pub fn assumed_backend(variable: &str) -> Option<String> {
    is_backend_variable(variable).then(|| "https://assumed.invalid".into())
}

pub struct Backends<'e> {
    list: Vec<Backend>,
    index: HashMap<String, usize>,
    env: &'e dyn Fn(&str) -> Option<String>,
}

impl<'e> Backends<'e> {
    pub fn read(reader: &mut Reader, node: Option<&Node>, env: &'e dyn Fn(&str) -> Option<String>) -> Self {
        let mut backends = Self { list: Vec::new(), index: HashMap::new(), env };
        for entry in node.and_then(|node| reader.entries(node, "`backends`")).unwrap_or_default() {
            let name = entry.name.as_str();
            let (fields, written) = match &entry.value {
                Node::Object(_) => {
                    let fields =
                        BackendFields::read(reader, &entry.value, "a backend").unwrap_or_else(BackendFields::empty);
                    let written = backend_settings::addresses(reader, &fields);
                    (fields, written)
                }
                Node::Array(_) => (
                    BackendFields::empty(),
                    reader.reject(&entry.value, "write several addresses as `{\"urls\": [...]}`").or(Some(Vec::new())),
                ),
                address => (BackendFields::empty(), Some(urls::read(reader, address).into_iter().collect())),
            };
            let urls = backends.addresses_in_environment(reader, entry, name).or(written).or_else(|| {
                reader.reject(
                    entry,
                    format!("backend `{name}` has no address; give it a `url`, or set {}", variable_name(name)),
                )
            });
            backends.add(reader, entry, name, fields, urls.unwrap_or_default());
        }
        backends
    }

    pub fn into_list(self) -> Vec<Backend> {
        self.list
    }

    /// A name, or a weighted split.
    pub fn target(&mut self, reader: &mut Reader, node: &Node) -> Option<Target> {
        if !matches!(node, Node::Object(_)) {
            return self.named(reader, node).map(Target::Backend);
        }
        let split = SplitFields::read(reader, node, "`backend`")?.split.node?;
        let mut entries: Vec<_> = reader.entries(split, "`split`")?.iter().collect();
        entries.sort_by_key(|entry| entry.name.as_str());
        let shares = entries.iter().map(|entry| {
            self.find(reader, *entry, entry.name.as_str()).zip(reader.integer(Some(&entry.value), "a weight", WEIGHTS))
        });
        let shares: Vec<(usize, u32)> = shares.collect::<Vec<_>>().into_iter().collect::<Option<_>>()?;
        if shares.iter().all(|(_, weight)| *weight == 0) {
            return reader.reject(split, "a split needs a backend with a weight above 0");
        }
        Some(Target::Split(shares))
    }

    pub fn named(&mut self, reader: &mut Reader, node: &Node) -> Option<usize> {
        let name = reader.text(node, "a backend's name")?;
        self.find(reader, node, name)
    }

    fn find(&mut self, reader: &mut Reader, at: &impl Ranged, name: &str) -> Option<usize> {
        if let Some(index) = self.index.get(name) {
            return Some(*index);
        }
        if name.contains("://") {
            return reader.reject(at, "expected a backend's name, found a URL; give the URL a name under `backends`");
        }
        if let Some(urls) = self.addresses_in_environment(reader, at, name) {
            return Some(self.add(reader, at, name, BackendFields::empty(), urls));
        }
        let known = self.list.iter().map(|backend| &*backend.name).take_while(|_| !reader.is_full());
        let guess = closest(name, known).map(|known| format!("did you mean `{known}`? If not, ")).unwrap_or_default();
        reader
            .reject(at, format!("unknown backend `{name}`; {guess}add it to `backends` or set {}", variable_name(name)))
    }

    fn addresses_in_environment(&self, reader: &mut Reader, at: &impl Ranged, name: &str) -> Option<Vec<Address>> {
        let variable = variable_name(name);
        let value = (self.env)(&variable).filter(|value| !value.trim().is_empty())?;
        let urls = value.split(',').map(|text| urls::parse(text).map(|url| Address { url, unfilled: None }));
        Some(urls.filter_map(|url| url.map_err(|why| reader.report(at, format!("{variable}: {why}"))).ok()).collect())
    }

    fn add(
        &mut self,
        reader: &mut Reader,
        at: &impl Ranged,
        name: &str,
        fields: BackendFields,
        urls: Vec<Address>,
    ) -> usize {
        // The name is sent as `X-Service` and labels metrics.
        if !(1..=MAX_NAME).contains(&name.len()) || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
            reader.report(
                at,
                format!("a backend's name is 1 to {MAX_NAME} ASCII characters with no blank, unlike {name:?}"),
            );
        }
        let index = self.list.len();
        self.list.push(backend_settings::read(reader, name, &fields, urls));
        self.index.insert(name.into(), index);
        index
    }
}
