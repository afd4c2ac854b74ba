//! Moves a token from where the rule takes it into `Authorization`, which is where backends read it.

use http::{
    HeaderMap, HeaderName, HeaderValue, StatusCode, Uri,
    header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL, VARY},
};

use crate::{
    access::{query_without_tokens, token_in_offer},
    config::model::CredentialPlace,
    envelope::{ErrorKind, Reply, vary_on},
    header_list::members,
};

/// What the request was before, and is now.
pub struct MovedToken {
    /// The path and query, if a token was taken out of the query.
    pub uri: Option<Uri>,
    /// The client's own values of each header that was changed.
    replaced: Vec<(HeaderName, Vec<HeaderValue>)>,
    /// The WebSocket subprotocol that held a token.
    offer: Option<HeaderValue>,
}

impl MovedToken {
    /// Tokens in the query and the offers go whether or not they decided, since URLs and offers get logged.
    pub fn new(token: &str, places: &[CredentialPlace], uri: &Uri, headers: &mut HeaderMap) -> Result<Self, ErrorKind> {
        let target =
            uri.query().and_then(|query| query_without_tokens(query, places)).map(|rest| match rest.is_empty() {
                true => uri.path().parse(),
                false => format!("{}?{rest}", uri.path()).parse(),
            });
        let uri = target.transpose().map_err(|_| ErrorKind::InvalidPath)?;
        let mut moved = Self { uri, replaced: Vec::new(), offer: None };

        let mut bearer = HeaderValue::try_from(format!("Bearer {token}")).map_err(|_| ErrorKind::InvalidToken)?;
        bearer.set_sensitive(true);
        moved.replace(headers, AUTHORIZATION, Some(bearer));
        if places.contains(&CredentialPlace::WebSocketProtocol) {
            let (tokens, others): (Vec<_>, Vec<_>) =
                members(headers, SEC_WEBSOCKET_PROTOCOL).partition(|offer| token_in_offer(offer).is_some());
            moved.offer = tokens.first().and_then(|offer| HeaderValue::from_bytes(offer).ok());
            let others = HeaderValue::from_bytes(&others.join(&b", "[..])).ok().filter(|others| !others.is_empty());
            if moved.offer.is_some() {
                moved.replace(headers, SEC_WEBSOCKET_PROTOCOL, others);
            }
        }
        Ok(moved)
    }

    fn replace(&mut self, headers: &mut HeaderMap, name: HeaderName, value: Option<HeaderValue>) {
        self.replaced.push((name.clone(), headers.get_all(&name).iter().cloned().collect()));
        headers.remove(&name);
        headers.extend(value.map(|value| (name, value)));
    }

    /// Gives the headers back the client's own values.
    pub fn undo(&self, headers: &mut HeaderMap) {
        for (name, values) in &self.replaced {
            headers.remove(name);
            values.iter().for_each(|value| _ = headers.append(name, value.clone()));
        }
    }

    /// Adds what the backend cannot know to add. `place` is where the token that decided was.
    pub fn complete(&self, reply: &mut Reply, place: Option<&CredentialPlace>) {
        // A browser drops a WebSocket whose server picks none of its offers.
        if let Some(offer) = self.offer.as_ref().filter(|_| reply.status() == StatusCode::SWITCHING_PROTOCOLS) {
            reply.headers_mut().entry(SEC_WEBSOCKET_PROTOCOL).or_insert_with(|| offer.clone());
        }
        // Shared caches keep no reply to a request with `Authorization`, but one in front of the gateway saw none.
        match place {
            Some(CredentialPlace::Cookie(_)) => vary_on(HeaderValue::from_static("Cookie"), reply.headers_mut()),
            Some(CredentialPlace::Header(name)) => _ = reply.headers_mut().append(VARY, name.clone().into()),
            _ => {}
        }
    }
}
