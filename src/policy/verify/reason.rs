//! Says in one sentence how a suspect gets in.

use super::example::Case;
use super::question::Question;
use super::search::Suspect;
use crate::config::model::{Backend, Field};
use crate::policy::reach::Reach;
use crate::routing::path;

/// `shown` is the request that proves it, if one was found.
pub fn of(Question { ways, invariant, .. }: &Question, suspect: &Suspect, shown: Option<&Case>) -> String {
    let (reach, methods) = (suspect.entrance.reach, suspect.methods);
    let path = shown
        .map_or_else(|| suspect.spellings[0].to_string().replace("%3B", ";"), |case| case.request.raw_path().into());
    let mut reason = format!("{} {path}", methods.sent);
    if methods.sent != methods.acted {
        reason += &format!(" with `_method={}`", methods.acted);
    }
    reason += &match invariant.backend.and(ways.rules.file.backends.get(reach.backend)) {
        None => if shown.is_some() { " gets in" } else { " may get in" }.into(),
        Some(backend) => {
            let verb = if shown.is_some() { "reaches" } else { "may reach" };
            format!(" {verb} `{}` as {}{}", backend.name, received(reach, backend, &path), reach.by_what(false))
        }
    };
    let mut names_no_parameter = false;
    if let Some(required) = &suspect.required {
        let lacks = ways.enforced_on(reach.rule, reach).lacks(&required.requirements).join(", or ");
        let lacks = if lacks.is_empty() { "a condition on the path that the backend receives" } else { &lacks };
        reason += &format!(", and the rule does not ask for {lacks}");
        names_no_parameter = required.requirements.fields().contains(&&Field::Path(Vec::new()));
    }
    let remarks = [
        (suspect.is_oddly_written, "a backend may read that path as one that the invariant chooses"),
        (suspect.required.is_some() && !ways.settings.rbac_enabled, "RBAC_ENABLED is false"),
        (invariant.backend.is_some_and(|it| it != reach.backend), "that backend has the address of the invariant's"),
        (names_no_parameter, "a condition names a path parameter that neither pattern has"),
        (shown.is_none() && reach.rule.validation.is_some(), "an example must match the rule's `validate`"),
        (shown.is_none(), "no request was found that shows it, but it cannot be ruled out"),
    ];
    remarks
        .into_iter()
        .filter(|(applies, _)| *applies)
        .fold(reason, |reason, (_, remark)| format!("{reason}; {remark}"))
}

/// A part that a variable has filled is shown unfilled, since it may be a secret.
fn received(reach: &Reach, backend: &Backend, client: &str) -> String {
    let received = match backend.unfilled_urls.is_empty() {
        true => reach.received_text(client),
        false => {
            backend.shown_base_path(false).to_owned()
                + &Reach { added: &[], pattern: Vec::new(), ..*reach }.received_text(client)
        }
    };
    if received.is_empty() { "/".into() } else { received }
}

/// A request by another backend's rule must itself spell the path in the invariant's backend's URL. A segment of that
/// which a variable has filled is left out, though the request is then no longer the one that was tried.
pub fn hiding_variables(Question { ways, invariant, .. }: &Question, text: &str) -> String {
    let backend = invariant.backend.and_then(|index| ways.rules.file.backends.get(index));
    let filled = backend.iter().flat_map(|backend| &backend.unfilled_urls).flat_map(|(url, written)| {
        path::segments(url.path()).filter(|segment| !segment.is_empty() && !written.split('/').any(|it| it == *segment))
    });
    let spellings = filled.flat_map(|segment| {
        let decoded = String::from_utf8_lossy(&path::decode(segment)).into_owned();
        [decoded.to_lowercase(), decoded.to_uppercase(), decoded].map(|text| format!("/{}", path::encode(&text)))
    });
    spellings.fold(text.into(), |text, spelling| text.replace(&spelling, "/(hidden)"))
}
