//! Reads `validate`, `cache` and `mirror`.

use serde_json::Value;

use super::backends::Backends;
use super::kinds::{Choice, Custom, Defaulted, Flag, Number, Time, choice, custom, flag, millis, number};
use super::reader::{Node, Reader};
use super::schema;
use super::schemas::{self, Schemas};
use super::table::{Table, table};
use crate::config::model::{Caching, Mirror, Sharing, Validation};

table! {
    struct ValidateFields {
        body: Custom = custom("body", "What the JSON body must be: a JSON Schema, or a name in schemas.", schemas::or_name),
        query: Custom = custom("query", "The same for the query, read as an object.", schemas::or_name),
        optional_body: Defaulted<Flag> = flag("optional_body", "Let a request have no body at all.").or(false),
    }
}

table! {
    struct CacheFields {
        ttl: Time = millis("ttl", "How long a reply is kept, unless it asks for less.").required(),
        per: Defaulted<Choice<Sharing>> = choice("per", "Who may get a kept reply.", Sharing::CHOICES).or(Sharing::Caller),
    }
}

table! {
    struct MirrorFields {
        backend: Custom = custom("backend", "The backend that gets the copies.", schema::text).required(),
        percent: Defaulted<Number> = number("percent", "The share of requests to copy.", 0.0..=100.0).or(100.0),
        writes: Defaulted<Flag> = flag("writes", "Copy every method, and not only GET, HEAD and OPTIONS.").or(false),
    }
}

pub fn validate_schema() -> Value {
    ValidateFields::schema()
}

pub fn cache_schema() -> Value {
    CacheFields::schema()
}

pub fn mirror_schema() -> Value {
    MirrorFields::schema()
}

pub fn validation(reader: &mut Reader, node: &Node, schemas: &mut Schemas) -> Option<Box<Validation>> {
    let fields = ValidateFields::read(reader, node, "`validate`")?;
    if fields.body.node.or(fields.query.node).is_none() {
        return reader.reject(node, "`validate` needs `body` or `query`");
    }
    let [body, query] = [fields.body.node, fields.query.node].map(|node| schemas.compile(reader, node?));
    Some(Box::new(Validation { body, query, optional_body: fields.optional_body.read(reader) }))
}

pub fn caching(reader: &mut Reader, node: &Node) -> Option<Caching> {
    let fields = CacheFields::read(reader, node, "`cache`")?;
    Some(Caching { per: fields.per.read(reader), ttl: fields.ttl.read(reader)? })
}

pub fn mirror(reader: &mut Reader, node: &Node, backends: &mut Backends) -> Option<Mirror> {
    let fields = MirrorFields::read(reader, node, "`mirror`")?;
    let (percent, writes) = (fields.percent.read(reader), fields.writes.read(reader));
    Some(Mirror { backend: backends.named(reader, fields.backend.node?)?, percent, writes })
}
