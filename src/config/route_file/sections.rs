//! Reads the top level of the route file.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::authorizers::{self, Authorizers};
use super::backends::{self, Backends};
use super::issuers::KnownIssuers;
use super::kinds::{Choice, Custom, Defaulted, Text, choice, custom, text};
use super::problems::closest;
use super::reader::{Entry, Fields, Node, Reader};
use super::schema::{defined_as, described, one_or_more, reference};
use super::schemas::{self, Schemas};
use super::table::{Declaration, Table, table};
use super::{
    Environment, backend_settings, conditions, cors, credentials, issuer, limits, merge, patterns, routing, rule,
};
use crate::config::model::{PathCase, RouteFile};

table! {
    /// The keys that are not path patterns.
    struct Sections {
        schema: Text = text("$schema", "Where editors find this schema.").called("the schema's address"),
        backends: Custom = BACKENDS,
        issuers: Custom = custom("issuers", "The providers whose tokens are accepted, by name.", issuer::schema),
        authorizers: Custom =
            custom("authorizers", "Services that decide requests by the OpenID AuthZEN API, by name.", authorizers::schema),
        schemas: Custom = custom("schemas", "JSON Schemas for validate, by name.", schemas::section),
        defaults: Custom = custom(
            "defaults",
            "Fields for every rule that omits them. A rule declines one with null.",
            || defined_as("rule"),
        ),
        tiers: Custom =
            custom("tiers", "Adds API-key tiers, or changes free, paid and enterprise.", limits::tiers_schema),
        routing: Custom = custom(
            "routing",
            "Picks backends by more than the path. It runs after the access checks and never changes them.",
            routing::schema,
        ),
        cors: Custom = custom("cors", "Which web pages may read replies.", cors::schema),
        path_case: Defaulted<Choice<PathCase>> = choice(
            "path_case",
            "With sensitive, no backend takes /ADMIN for /admin, so such a path is not refused.",
            &[("insensitive", PathCase::Insensitive), ("sensitive", PathCase::Sensitive)],
        )
        .or(PathCase::Insensitive),
    }
}

pub const BACKENDS: Declaration<Custom> = custom(
    "backends",
    "Services by name. BACKEND_<NAME>_URL in the environment defines or overrides an address.",
    backend_settings::schema,
);

/// The route file's JSON Schema, for editors. The loader checks more, such as names and overlaps.
pub fn schema() -> Value {
    let mut schema = described(
        "The routes and access policy of api-gateway. Keys that start with / are path patterns.",
        Sections::schema(),
    );
    let patterns = described(
        "A rule, or rules for different methods. {name} and * match one segment, {name}.json a part of one, and a last ** or {*name} any number.",
        one_or_more(reference("rule")),
    );
    schema["patternProperties"] = json!({ "^/": patterns });
    schema["definitions"] =
        json!({ "rule": rule::schema(), "target": backends::target_schema(), "operand": conditions::operand_schema() });
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "api-gateway route file".into();
    // Visual Studio Code reads these two.
    schema["allowComments"] = true.into();
    schema["allowTrailingCommas"] = true.into();
    schema
}

/// `roots` has the tree of each file.
pub fn read(reader: &mut Reader, roots: &[Node], environment: &Environment) -> RouteFile {
    let (mut shared, mut groups) = (Vec::new(), Vec::new());
    for root in roots {
        groups.extend(read_top(reader, root, &mut shared));
    }
    reader.report_repeats(&shared);

    let sections = Sections::bind(|name| Fields(&shared).get(name));
    let mut backends = Backends::read(reader, sections.backends.node, environment.variable);
    let routing = routing::read(reader, sections.routing.node, &mut backends);
    let issuers = KnownIssuers::read(reader, sections.issuers.node, environment.default_issuer);
    let cors = sections.cors.node.and_then(|node| cors::read(reader, node));
    let origins = cors.iter().flat_map(|cors| &cors.origins).filter(|origin| *origin != "*").cloned().collect();
    let authorizers = Authorizers::read(reader, sections.authorizers.node);
    let schemas = Schemas::read(reader, sections.schemas.node);
    let mut context = rule::Context { backends, issuers, authorizers, schemas, origins };
    let rules = patterns::read(reader, &groups, routing.mode, &mut context);
    let tiers = limits::tiers(reader, sections.tiers.node);
    let issuers = context.issuers.finish(reader, &rules);
    let (variables, notices) = reader.finish_variables(roots);
    RouteFile {
        backends: context.backends.into_list(),
        issuers,
        authorizers: context.authorizers.into_list(),
        variables,
        notices,
        api_key_headers: credentials::key_headers(&rules),
        key_costs: limits::key_costs(&rules),
        rules,
        routing,
        tiers,
        cors,
        path_case: sections.path_case.read(reader),
    }
}

/// Returns the file's own rules, and adds to `shared` the sections that hold for all files.
fn read_top<'n>(reader: &mut Reader, root: &'n Node<'n>, shared: &mut Vec<Entry<'n>>) -> Option<patterns::Group<'n>> {
    let entries = reader.entries(root, "the route file")?;
    if entries.is_empty() {
        return reader.reject(root, "the file is empty: it has no rule");
    }
    let own = Sections::bind(|name| Fields(entries).get(name));
    own.schema.read(reader);
    let (patterns, others): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.name.as_str().starts_with('/'));
    let mut seen = HashSet::from([own.schema.name(), own.defaults.name()]);
    for entry in others {
        match entry.name.as_str() {
            name if !Sections::NAMES.contains(&name) => report_unknown(reader, entry),
            name if seen.insert(name) => merge::add(shared, entry),
            _ => {}
        }
    }
    Some(patterns::Group { patterns, defaults: own.defaults.node })
}

fn report_unknown(reader: &mut Reader, entry: &Entry) {
    let name = entry.name.as_str();
    let fix = match closest(name, Sections::NAMES.iter().copied()).filter(|_| !name.contains('/')) {
        Some(section) => format!("did you mean `{section}`?"),
        None => format!(
            "a path pattern starts with `/`, as in `/{}`, and the other keys are `{}`",
            name.trim(),
            Sections::NAMES.join("`, `")
        ),
    };
    reader.report(entry, format!("unknown key `{name}`; {fix}"));
}
