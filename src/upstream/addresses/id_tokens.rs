//! Which Google ID tokens each URL of a backend is sent.

use std::{collections::HashMap, sync::Arc};

use url::Url;

use crate::config::model::{Backend, IdTokenAudience};
use crate::google::IdTokens;

/// The source of tokens for each of `urls`, in their order. URLs with the same audience share one.
pub fn for_each_url(urls: &[Url], audience: Option<&IdTokenAudience>) -> impl Iterator<Item = Option<Arc<IdTokens>>> {
    let mut by_audience = HashMap::new();
    urls.iter().map(move |url| {
        let audience = match audience? {
            IdTokenAudience::Origin => Backend::addressed_as(url).origin().ascii_serialization(),
            IdTokenAudience::Fixed(audience) => audience.clone(),
        };
        Some(by_audience.entry(audience).or_insert_with_key(|audience| Arc::new(IdTokens::new(audience))).clone())
    })
}
