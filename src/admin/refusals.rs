//! `GET /admin/refusals/{trace_id}`.

use http::StatusCode;
use serde_json::{Value, json};

use crate::{
    envelope::{ErrorKind, Refusal},
    events::Events,
};

/// The newest refusal with that id. Earlier ones with the same id are under `others`.
pub async fn look_up(events: &Events, trace_id: &str) -> Result<(StatusCode, Value), Refusal> {
    let answers = events.look_up_refusals(trace_id).await;
    let (instances, silent) = (answers.instances(), answers.silent());
    let mut refusals = answers.refusals.into_iter();
    let Some(Value::Object(mut newest)) = refusals.next() else {
        return Err(if answers.is_partial {
            let reason = "This instance has no such refusal, and the others cannot be asked through Redis right now.";
            Refusal::new(ErrorKind::DependencyUnavailable, reason)
        } else {
            let doubt = match silent {
                0 => String::new(),
                _ => format!(" Subscribers of gateway:events that did not answer, and may have it: {silent}."),
            };
            let reason = format!(
                "No kept refusal has this trace id. Instances that answered: {instances}. Each keeps its last 1,000, \
                 and none of a backend's own errors.{doubt}"
            );
            Refusal::new(ErrorKind::NotFound, reason)
        });
    };
    let about_the_search = [
        ("others", refusals.collect()),
        ("count", json!(answers.count)),
        ("instances_answered", json!(instances)),
        ("partial", json!(answers.is_partial || silent > 0)),
    ];
    newest.extend(about_the_search.map(|(name, value)| (name.to_owned(), value)));
    Ok((StatusCode::OK, newest.into()))
}
