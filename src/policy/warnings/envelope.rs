//! Paths whose replies have a standard shape, which their clients cannot find inside an envelope.

use super::{Suspicion, WarningKind};
use crate::config::model::{Rule, Segment};

/// Whatever is under these.
const FOLDERS: [&str; 6] = [".well-known", "oauth", "oauth2", "oidc", "openid-connect", "scim"];
const DOCUMENTS: [&str; 5] = ["openapi.json", "swagger.json", "api-docs", "jwks.json", "graphql"];

pub fn about(rule: &Rule) -> Option<Suspicion> {
    if !rule.envelope || rule.states_envelope || rule.stream == Some(true) {
        return None;
    }
    let is_among =
        |segment: &Segment, names: &[&str]| segment.literal().is_some_and(|literal| names.contains(&literal));
    let (last, folders) = rule.segments.split_last()?;
    (is_among(last, &DOCUMENTS) || folders.iter().any(|folder| is_among(folder, &FOLDERS))).then(|| {
        let fix = "add `\"envelope\": false`, or `true` if your own clients call it";
        (WarningKind::EnvelopedStandardReply, format!("standard clients cannot read this reply in an envelope; {fix}"))
    })
}
