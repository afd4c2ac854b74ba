//! Where a request broke its schema, in the schema's words. The client's keys are left out: a key may be its data too.

use serde_json::Value;

use crate::{
    access::{Step, Verdict},
    config::model::Validation,
};

const MAX_LISTED: usize = 5;

/// `details` is the list of mismatches that the client was sent.
pub fn steps(details: &Value, wanted: &Validation) -> impl Iterator<Item = Step> {
    let is_declared = |name: &str| {
        [&wanted.query, &wanted.body].into_iter().flatten().any(|schema| schema.members.by_name.contains_key(name))
    };
    details.as_array().into_iter().flatten().take(MAX_LISTED).map(move |mismatch| {
        let [pointer, message] = ["pointer", "message"].map(|key| mismatch[key].as_str().unwrap_or_default());
        let mut names = pointer.split('/').skip(1);
        let (field, deeper) = match names.next() {
            None => ("the top level", ""),
            Some(name) if is_declared(name) => (name, if names.next().is_some() { "inside " } else { "" }),
            Some(_) => ("a field that the schema does not name", ""),
        };
        Step::brief("validate", Verdict::Fail, format_args!("{deeper}{field}: {}", without_keys(message)))
    })
}

/// Only messages that are known to quote nothing but the schema pass.
fn without_keys(message: &str) -> &str {
    match message {
        _ if message.starts_with("the ") || message.starts_with("some backends ") => message,
        _ if message.starts_with('"') && message.ends_with("\" is a required property") => message,
        _ if message.starts_with("Additional properties") || message.starts_with("Unevaluated properties") => {
            "it has a field that the schema does not allow"
        }
        _ if message.starts_with("not JSON") => "not JSON",
        _ => "it is not as the schema asks",
    }
}
