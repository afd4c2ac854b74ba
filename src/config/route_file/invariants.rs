//! Reads a file of invariants, as strictly as the route file that they are about: a mistyped field would prove less.

use std::collections::HashMap;

use super::access::{self, Names};
use super::authorizers::Authorizers;
use super::defaults::Layers;
use super::files::{self, File, Locator};
use super::issuers::KnownIssuers;
use super::problems::{closest, likely_fix};
use super::reader::{Node, Reader};
use super::variables::Variables;
use super::{Document, Problems, credentials, methods};
use crate::config::model::{Invariant, Required, RouteFile, Segment};

const FIELDS: [&str; 6] = ["name", "paths", "except", "method", "backend", "requires"];
const CLOSED: &str = "closed";
const MAX_INVARIANTS: usize = 10_000;

/// Backends, issuers and authorizers are named as in `routes`.
pub fn load(document: &Document, routes: &RouteFile) -> Result<Vec<Invariant>, Problems> {
    let files = files::decode(document)?;
    let roots = files.iter().map(File::tree).collect::<Result<Vec<_>, _>>()?;
    let mut reader = Reader::of_files(Locator::of_files(&files), Variables::default());
    let (issuers, authorizers) = (&mut KnownIssuers::of(&routes.issuers), &Authorizers::of(&routes.authorizers));
    let mut names = Names { issuers, authorizers, origins: &Default::default() };
    let (mut invariants, mut lines) = (Vec::new(), HashMap::new());
    for root in &roots {
        if root.as_array().is_some_and(|list| list.elements.is_empty()) {
            reader.report(root, "the list has no invariant");
        }
        for node in reader.list(root, "invariants") {
            let Some(invariant) = invariant(&mut reader, node, routes, &mut names) else { continue };
            if let Some(line) = lines.insert(invariant.name.clone(), invariant.line.clone()) {
                reader.report(node, format!("the invariant on {line} has this name too"));
            }
            if invariants.len() == MAX_INVARIANTS {
                reader.report(node, format!("there are at most {MAX_INVARIANTS} invariants"));
            }
            invariants.push(invariant);
        }
    }
    reader.finish(invariants)
}

fn invariant(reader: &mut Reader, node: &Node, routes: &RouteFile, names: &mut Names) -> Option<Invariant> {
    let fields = reader.fields(node, "an invariant", &FIELDS)?;
    let name = reader.required(node, fields, "name").and_then(|name| reader.text(name, "a name"));
    let paths = fields.get("paths").map_or_else(|| vec![vec![Segment::REST]], |node| patterns(reader, node));
    let except = fields.get("except").filter(|node| node.as_array().is_none_or(|list| !list.elements.is_empty()));
    let except = except.map(|node| patterns(reader, node)).unwrap_or_default();
    let methods = fields.get("method").and_then(|node| methods::read(reader, node));
    let backend = fields.get("backend").and_then(|node| backend(reader, node, routes));
    let requires = match reader.required(node, fields, "requires")? {
        Node::StringLit(word) if word.value == CLOSED => None,
        word @ Node::StringLit(_) => {
            return reader.expected(word, "`\"closed\"`, or an object of a rule's access fields");
        }
        object => Some(required(reader, object, names)?),
    };
    Some(Invariant { name: name?.into(), line: reader.line(node), paths, except, methods, backend, requires })
}

fn patterns(reader: &mut Reader, node: &Node) -> Vec<Vec<Segment>> {
    let patterns = reader.one_or_more(node, "pattern").iter().filter_map(|item| {
        let text = reader.text(item, "a path pattern")?;
        let segments = match Segment::parse_pattern(text) {
            Ok(segments) => segments,
            Err(why) => return reader.reject(item, format!("invalid pattern `{text}`: {why}")),
        };
        match segments.iter().find_map(Segment::angle_parameter) {
            Some(name) => reader.reject(item, format!("invalid pattern `{text}`: write the parameter as `{{{name}}}`")),
            None => Some(segments),
        }
    });
    patterns.collect()
}

fn backend(reader: &mut Reader, node: &Node, routes: &RouteFile) -> Option<usize> {
    let name = reader.text(node, "a backend's name")?;
    let known = || routes.backends.iter().map(|backend| &*backend.name);
    known().position(|known| known == name).or_else(|| {
        let some: Vec<_> = closest(name, known()).into_iter().chain(known().take(8)).collect();
        reader.reject(node, format!("the route file has no backend `{name}`; {}", likely_fix(name, &some)))
    })
}

fn required(reader: &mut Reader, node: &Node, names: &mut Names) -> Option<Required> {
    let layers = Layers::alone(reader.fields(node, "`requires`", &access::FIELDS)?);
    let fields = layers.merged();
    access::check_public(reader, layers);
    let requirements = access::read(reader, &fields, "/", &[], names);
    credentials::check(reader, layers, requirements.credentials());
    access::check_optional(reader, layers, &requirements);
    Some(Required {
        requirements,
        states_credentials: fields.auth.node.or(fields.issuers.node).or(fields.token_from.node).is_some(),
        states_issuers: fields.issuers.node.is_some(),
        states_token_from: fields.token_from.node.is_some(),
        states_key_header: fields.api_key_header.node.is_some(),
    })
}
