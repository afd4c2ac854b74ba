//! The query of a request for a list.

use std::{fmt::Display, str::FromStr};

use crate::envelope::{ErrorKind, Refusal};

/// The value of each name; an empty one counts as absent. A mistyped name is an error, since ignoring it would give
/// another month's figures or every tenant's keys.
pub fn read<const N: usize>(query: Option<&str>, names: [&str; N]) -> Result<[Option<String>; N], Refusal> {
    let mut values = [const { None }; N];
    for (name, value) in form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
        let place = names.iter().position(|known| *known == name).map(|index| &mut values[index]);
        let Some(place @ None) = place else {
            let reason = format!("The query takes only {}, once; it has \"{name:.40}\".", names.join(" and "));
            return Err(Refusal::new(ErrorKind::InvalidPayload, reason));
        };
        *place = Some(value.into_owned());
    }
    Ok(values.map(|value| value.filter(|value| !value.is_empty())))
}

pub fn parse<T: FromStr<Err: Display>>(value: Option<String>) -> Result<Option<T>, Refusal> {
    let invalid = |error| Refusal::new(ErrorKind::InvalidPayload, format!("The query is not valid: {error}."));
    value.map(|text| text.parse().map_err(invalid)).transpose()
}
